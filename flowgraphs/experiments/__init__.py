"""Error-rate curves, link sweeps and the paper's figures."""

from typing import TYPE_CHECKING

from dstc.blocks.base import export_lazily

if TYPE_CHECKING:
    from ._arguments import (
        parse_amount as parse_amount,
        parse_schemes as parse_schemes,
        parse_snrs as parse_snrs,
        parse_stop as parse_stop,
        single as single,
    )
    from ._axes import sweep_axes as sweep_axes
    from ._ber import ber_experiments as ber_experiments
    from ._code_analysis import as_document as as_document, as_text as as_text
    from ._distance_plot import plot_distance_map as plot_distance_map
    from ._doubts import doubt_fading as doubt_fading
    from ._labels import row_keys as row_keys
    from ._link_grid import (
        link_experiments as link_experiments,
        link_grid as link_grid,
        with_bounds as with_bounds,
        with_estimation_errors as with_estimation_errors,
    )
    from ._outputs import (
        BER_COLUMNS as BER_COLUMNS,
        Columns as Columns,
        check_outputs as check_outputs,
        link_columns as link_columns,
        part_columns as part_columns,
        print_table as print_table,
        write_csv as write_csv,
    )
    from ._paper import (
        GAIN_COLUMNS as GAIN_COLUMNS,
        gains as gains,
        paper_experiments as paper_experiments,
        prepare_folder as prepare_folder,
        write_figures as write_figures,
    )
    from ._plots import plot_ber as plot_ber, plot_link as plot_link
    from ._point import Row as Row, Stop as Stop
    from ._ratios import mean_ratio as mean_ratio, relative_to as relative_to
    from ._run import (
        Execution as Execution,
        deferred_interrupts as deferred_interrupts,
        run_sweep as run_sweep,
    )
    from ._summary import (
        SUMMARY_COLUMNS as SUMMARY_COLUMNS,
        Summary as Summary,
        flat_rows as flat_rows,
    )
    from ._summary_plot import plot_summary as plot_summary
    from ._waveform import LinkExperiment as LinkExperiment
else:
    __getattr__, __dir__, __all__ = export_lazily(__name__)
