"""A back-off n-gram model: Kneser-Ney estimation, and ARPA files.

KenLM's estimator is not in its Python package, and SRILM's is not free.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable
from dataclasses import dataclass

from speechbrain_ext.data.files import StrPath, read_text, write_text
from speechbrain_ext.errors import UserError

START, END, UNKNOWN = "<s>", "</s>", "<unk>"
_ORDER = 3

Gram = tuple[str, ...]


@dataclass(frozen=True)
class NGrams:
    """Base-10 logarithms of each n-gram's probability, and of each history's back-off weight."""

    scores: dict[Gram, float]
    backoffs: dict[Gram, float]

    def score(self, gram: Gram) -> float:
        """The log-probability of the last word after the others."""
        if gram in self.scores or len(gram) == 1:
            return self.scores[gram]
        return self.backoffs.get(gram[:-1], 0.0) + self.score(gram[1:])

    def write(self, path: StrPath) -> None:
        """Write an ARPA file."""
        orders: dict[int, list[str]] = defaultdict(list)
        for gram, score in sorted(self.scores.items()):
            backoff = f"\t{self.backoffs[gram]:.6f}" if gram in self.backoffs else ""
            orders[len(gram)].append(f"{score:.6f}\t{' '.join(gram)}{backoff}\n")
        head = "".join(f"ngram {n}={len(orders[n])}\n" for n in sorted(orders))
        body = "".join(f"\n\\{n}-grams:\n{''.join(orders[n])}" for n in sorted(orders))
        write_text(path, f"\\data\\\n{head}{body}\n\\end\\\n")


def read_arpa(path: StrPath) -> NGrams:
    """An ARPA file of any order, with its words in lower case."""
    model, order = NGrams({}, {}), 0
    lines = read_text(path).split("\n")
    for number, line in enumerate(lines, 1):
        fields = line.lower().split()
        if fields == ["\\end\\"] and (END,) in model.scores:
            return model
        if len(fields) == 1 and fields[0] == f"\\{order + 1}-grams:":
            order += 1
        elif fields and order:
            gram = tuple(fields[1 : order + 1])
            try:
                score, *backoff = map(float, [fields[0], *fields[order + 1 :]])
            except ValueError:
                gram = ()
            if len(gram) != order or gram in model.scores:
                raise UserError(
                    f"{path}, line {number}: expected a number and {order} words that no earlier "
                    "line has, whatever their case. Build the model from normalised text."
                )
            model.scores[gram] = score
            if backoff:
                model.backoffs[gram] = backoff[0]
    raise UserError(f"{path} is not a whole ARPA model. Unpack it, or build it again.")


def estimate(texts: Iterable[str], vocabulary: Collection[str], least_count: int = 1) -> NGrams:
    """An interpolated Kneser-Ney trigram model, in which every word of ``vocabulary`` is possible.

    Trigrams seen fewer than ``least_count`` times are pruned, and their mass goes to the back-off.
    """
    counts: list[Counter[Gram]] = [Counter() for _ in range(_ORDER + 1)]
    for text in texts:
        words = (START, *(w if w in vocabulary else UNKNOWN for w in text.split()), END)
        for end in range(2, len(words) + 1):
            gram = words[max(end - _ORDER, 0) : end]
            counts[len(gram)][gram] += 1
    for order in range(_ORDER, 1, -1):
        counts[order - 1].update(gram[1:] for gram in counts[order])
    model = NGrams({(START,): -99.0}, {})
    known = [*vocabulary, UNKNOWN, END]
    discount, total = _discount(counts[1]), counts[1].total()
    floor = discount * len(counts[1]) / len(known)
    for word in known:
        model.scores[word,] = math.log10((max(counts[1][word,] - discount, 0) + floor) / total)
    for order in range(2, _ORDER + 1):
        discount = _discount(counts[order])
        following: dict[Gram, dict[Gram, int]] = defaultdict(dict)
        for gram, count in counts[order].items():
            following[gram[:-1]][gram] = count
        least = least_count if order == _ORDER else 1
        for history, grams in following.items():
            total = sum(grams.values())
            kept = {gram: (n - discount) / total for gram, n in grams.items() if n >= least}
            if kept:
                rest = 1 - sum(kept.values())
                model.backoffs[history] = math.log10(rest)
                for gram, own in kept.items():
                    model.scores[gram] = math.log10(own + rest * 10 ** model.score(gram[1:]))
    return model


def _discount(counts: Counter[Gram]) -> float:
    times = Counter(counts.values())
    return min(max(times[1] / max(times[1] + 2 * times[2], 1), 0.1), 0.95)
