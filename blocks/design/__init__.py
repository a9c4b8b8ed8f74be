"""Singular fade subspaces, design criteria and code search."""

from typing import TYPE_CHECKING

from dstc.blocks.base import export_lazily

if TYPE_CHECKING:
    from ._analysis import CodeAnalysis as CodeAnalysis, analyze_code as analyze_code
    from ._collocated import CollocatedDesign as CollocatedDesign
    from ._determinant import least_determinant as least_determinant
    from ._differences import Reals as Reals, difference_rows as difference_rows
    from ._directions import lengths as lengths
    from ._distance import (
        min_distances as min_distances,
        ratio_grid as ratio_grid,
        singular_fade_states as singular_fade_states,
    )
    from ._search import Found as Found, search_code as search_code
else:
    __getattr__, __dir__, __all__ = export_lazily(__name__)
