"""A code's analysis as a JSON document and as text."""

from dstc.blocks.design import CodeAnalysis


def as_document(result: CodeAnalysis) -> dict[str, object]:
    return {
        "scheme": result.code.name,
        "modulation": result.code.constellation.name,
        "singularity_minimal": result.singularity_minimal,
        "singular_subspaces": result.singular_subspaces,
        "removable_subspaces": len(result.singular_fade_states),
        "coding_gain": result.coding_gain,
        "coding_gain_bound": result.coding_gain_bound,
        "min_determinant": result.min_determinant,
        "decoding_order": result.decoding_order,
    }


def as_text(result: CodeAnalysis) -> str:
    constellation, removable = result.code.constellation, len(result.singular_fade_states)
    lines = {
        "singularity minimal": "yes" if result.singularity_minimal else "no",
        "singular fade subspaces": f"{result.singular_subspaces} ({removable} removable)",
        "coding gain": f"{result.coding_gain:.5g} (bound {result.coding_gain_bound:.5g})",
        "least |det|": f"{result.min_determinant:.5g}",
        "decoding complexity": f"O(M^{result.decoding_order}), M = {len(constellation.points)}",
    }
    rows = (f"  {name:<25}{value}" for name, value in lines.items())
    return "\n".join([f"{result.code.name} over {constellation.name}", *rows])
