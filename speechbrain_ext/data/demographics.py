"""Turns Common Voice's self-reported labels, of any release, into the groups that are compared."""

import re
import unicodedata
from collections.abc import Callable, Sequence

import pandas as pd

DEMOGRAPHICS = ("gender", "age_band", "age", "accent_group", "accent")

# Common Voice's decades, with the oldest three merged as Maison and Estève have them.
AGE_BANDS = {
    "teens": "young",
    "twenties": "young",
    "thirties": "middle-aged",
    "forties": "middle-aged",
    "fifties": "senior",
    "sixties": "senior",
    "seventies+": "senior",
}
_AGES = {"fourties": "forties"} | dict.fromkeys(("seventies", "eighties", "nineties"), "seventies+")
_GENDERS = {
    **dict.fromkeys(("female", "female_feminine", "f", "woman"), "female"),
    **dict.fromkeys(("male", "male_masculine", "m", "man"), "male"),
    **dict.fromkeys(("other", "non-binary", "transgender", "intersex"), "other"),
}
_UNLABELLED = {"", "na", "n/a", "nan", "none", "null", "unknown", "do_not_wish_to_say"}

# French of France, as it has been spelled in ``accent``, ``accents`` and ``variant``.
_NATIVE_ACCENTS = {
    "fr": (
        "france",
        "Français de France",
        "Français de métropole",
        "Français du nord de la France",
        "Français du sud de la France",
        "Français de l'est de la France",
        "Français de l'ouest de la France",
    )
}
# A variant that covers France and its neighbours alike says nothing either way.
_UNDECIDED = {"français d'europe"}
# A comma inside brackets belongs to the name: "India and South Asia (India, Pakistan, Sri Lanka)".
_COMMA = re.compile(r",(?![^()]*\))")


def _clean(label: str) -> str:
    label = " ".join(unicodedata.normalize("NFC", label).replace("’", "'").split())
    return "" if label.lower() in _UNLABELLED else label


def _gender(label: str) -> str:
    label = _clean(label).lower()
    return _GENDERS.get(label, label)


def _age(label: str) -> str:
    label = _clean(label).lower()
    if re.fullmatch(r"[0-9]{1,3}(\.[0-9]*)?", label):  # an age in years
        return list(AGE_BANDS)[min(max(int(float(label)) // 10 - 1, 0), len(AGE_BANDS) - 1)]
    return _AGES.get(label, label)


def _map_distinct(column: pd.Series, function: Callable[[str], str]) -> pd.Series:
    return column.map({value: function(value) for value in column.unique()}).astype(str)


def _accents(cells: pd.Series) -> pd.Series:
    """Each cell's accents, sorted and joined by ``|``, whichever separator the release has."""
    piped = any("|" in cell for cell in cells.unique())

    def join(cell: str) -> str:
        names = cell.split("|") if piped else _COMMA.split(cell)
        return "|".join(sorted({_clean(name) for name in names} - {""}))

    return _map_distinct(cells, join)


def label_demographics(
    frame: pd.DataFrame, locale: str | None, native_accents: Sequence[str] | None = None
) -> pd.DataFrame:
    """Replace the raw label columns by the five of :data:`DEMOGRAPHICS`; "" is unlabelled.

    ``accent`` is the speaker's accents or, where there are none, the variant. ``accent_group`` is
    native if any of those is one of ``native_accents`` and accented otherwise; it stays empty for
    a locale with no such list (only French has one built in). A label that is not recognised is
    kept as it is, so that it shows in the results. Groups that ``frame`` already has are kept.
    """

    def raw(name: str) -> pd.Series:
        if name not in frame:
            return pd.Series("", index=frame.index, dtype=str)
        return frame[name].fillna("").astype(str)

    def first_of(preferred: pd.Series, fallback: pd.Series) -> pd.Series:
        return preferred.where(preferred != "", fallback)

    if native_accents is None:
        native_accents = _NATIVE_ACCENTS.get((locale or "").lower().split("-")[0], ())
    native = {_clean(name).lower() for name in native_accents}

    def accent_group(accent: str) -> str:
        names = set(accent.lower().split("|")) - {""}
        names |= {part.strip() for name in names for part in _COMMA.split(name)}
        if names & native:
            return "native"
        return "accented" if native and names - _UNDECIDED else ""

    age = _map_distinct(raw("age"), _age)
    accent = _accents(first_of(raw("accents"), raw("accent")))
    accent = first_of(accent, _map_distinct(raw("variant"), _clean))
    band = _map_distinct(age, lambda label: AGE_BANDS.get(label, ""))
    return frame.drop(columns=[*DEMOGRAPHICS, "accents", "variant"], errors="ignore").assign(
        gender=_map_distinct(raw("gender"), _gender),
        age_band=first_of(raw("age_band"), band),
        age=age,
        accent_group=first_of(raw("accent_group"), _map_distinct(accent, accent_group)),
        accent=accent,
    )
