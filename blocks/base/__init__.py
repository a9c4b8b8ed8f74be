"""What every block needs: array types, errors, argument checks and compiled kernels."""

from typing import TYPE_CHECKING

from dstc.blocks.base._lazy import export_lazily as export_lazily

if TYPE_CHECKING:
    from ._arguments import (
        Seed as Seed,
        as_bytes as as_bytes,
        as_flag as as_flag,
        as_instance as as_instance,
        as_integer as as_integer,
        as_real as as_real,
        as_seed as as_seed,
        as_time as as_time,
        check_fields as check_fields,
        require_members as require_members,
        wrong_argument as wrong_argument,
    )
    from ._copying import BlockLock as BlockLock, Uncopyable as Uncopyable
    from ._errors import InputError as InputError, RunError as RunError
    from ._first_run import (
        import_compiler as import_compiler,
        in_any_order as in_any_order,
        load_kernels as load_kernels,
    )
    from ._jit import inlined as inlined, kernel as kernel, read_only as read_only
    from ._parts import PartError as PartError, made_part as made_part, part_name as part_name
    from ._process import (
        lasting_objects as lasting_objects,
        reuse_large_buffers as reuse_large_buffers,
        take_turns as take_turns,
    )
    from ._reading import (
        MAX_FILE_BYTES as MAX_FILE_BYTES,
        parse_json as parse_json,
        read_bytes as read_bytes,
        read_json as read_json,
        read_lines as read_lines,
        read_text as read_text,
        read_toml as read_toml,
    )
    from ._sequences import (
        known_bits as known_bits,
        known_permutation as known_permutation,
        known_points as known_points,
    )
    from ._threads import (
        Task as Task,
        as_threads as as_threads,
        in_parts as in_parts,
        usable_cores as usable_cores,
    )
    from ._types import (
        NODES as NODES,
        STATIONS as STATIONS,
        Bits as Bits,
        Labels as Labels,
        Llrs as Llrs,
        NodeName as NodeName,
        Samples as Samples,
        StationName as StationName,
        as_array as as_array,
        as_bits as as_bits,
        as_burst as as_burst,
        as_gains as as_gains,
        as_llrs as as_llrs,
        as_noise as as_noise,
        as_samples as as_samples,
        checked_node as checked_node,
        checked_station as checked_station,
        other_node as other_node,
        regular_array as regular_array,
    )
else:
    __getattr__, __dir__, __all__ = export_lazily(__name__)
