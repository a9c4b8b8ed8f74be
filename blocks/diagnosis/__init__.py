"""What spoils a receiver's signal, from its samples alone.

samples > Examiner (one test for each cause) > Finding > judge (shares) > Verdict
"""

from typing import TYPE_CHECKING

from dstc.blocks.base import export_lazily

if TYPE_CHECKING:
    from ._examiner import Examiner as Examiner, Finding as Finding
    from ._judgement import Verdict as Verdict
    from ._watch import Watch as Watch
else:
    __getattr__, __dir__, __all__ = export_lazily(__name__)
