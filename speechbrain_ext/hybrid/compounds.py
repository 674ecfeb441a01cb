"""The correction for Dutch compounds, which writers join or split inconsistently."""

_MOST_PARTS = 3


def correct_compounds(reference: str, hypothesis: str) -> str:
    """The hypothesis, spaced as the reference is wherever a compound is all that differs.

    Up to three words on one side may stand for one word on the other that they spell exactly. Of
    all ways to do so, the one with the fewest word errors is taken. The reference is never changed.
    """
    said, heard = reference.split(), hypothesis.split()
    # For each pair of prefixes: errors, corrections, the pair before, and the words written.
    best: dict[tuple[int, int], tuple[int, int, tuple[int, int], list[str]]] = {}
    for i in range(len(said) + 1):
        for j in range(len(heard) + 1):
            steps = [(1, 0, 1, 0), (0, 1, 1, 0)]
            if i and j:
                steps.append((1, 1, int(said[i - 1] != heard[j - 1]), 0))
                for n in range(2, _MOST_PARTS + 1):
                    if i >= n and "".join(said[i - n : i]) == heard[j - 1]:
                        steps.append((n, 1, 0, 1))
                    if j >= n and "".join(heard[j - n : j]) == said[i - 1]:
                        steps.append((1, n, 0, 1))
            options = [
                (
                    best[i - a, j - b][0] + errors,
                    best[i - a, j - b][1] + joined,
                    (i - a, j - b),
                    said[i - a : i] if joined else heard[j - b : j],
                )
                for a, b, errors, joined in steps
                if a <= i and b <= j
            ]
            best[i, j] = min(options, default=(0, 0, (0, 0), []))
    words: list[str] = []
    place = len(said), len(heard)
    while place != (0, 0):
        _, _, place, written = best[place]
        words[:0] = written
    return " ".join(words)
