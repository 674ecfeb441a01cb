"""Small grammars of about 60 words a language, which a tiny model learns in minutes.

The sentences are well formed and mostly nonsense. The Northern Sámi ones are dictionary words in a
plausible order, chosen to cover á č đ ŋ š ŧ ž; no speaker of the language has checked them.
"""

import zlib

import numpy as np

# A sentence takes one choice from each slot, in order.
_GRAMMARS = {
    "fr": (
        "le garçon|la fille|ma sœur|mon frère|l’élève|le maître|la reine|notre voisin|le médecin",
        "achète|regarde|cherche|préfère|dessine|apporte|garde|vend|trouve|oublie",
        "un gâteau|un bœuf|une pomme|du café|la clé|trois livres|deux vélos|un cœur|du pain"
        "|une fenêtre|dix €|cinq $",
        "au marché|à l’école|ce matin|en été|à la gare|le soir|près du pont|à Noël|chez nous"
        "|aujourd’hui",
    ),
    "en": (
        "the farmer|my sister|the doctor|our teacher|his brother|the queen|your uncle|the judge"
        "|her father's cook|the child",
        "buys|paints|finds|carries|wants|keeps|sells|washes|brings|moves",
        "a box|two horses|seven books|green apples|fresh bread|a table|three dozen eggs|yellow cups"
        "|a window|some water",
        "today|at night|in winter|every morning|at home|by the river|in town|again|after lunch"
        "|quickly",
    ),
    "nl": (
        "de vrouw|de jongen|mijn zus|het meisje|onze buurman|de dokter|zijn vader|de bakker"
        "|haar broer|de chef",
        "koopt|ziet|zoekt|brengt|tekent|vindt|wast|draagt|pakt|verft",
        "een fiets|twee boeken|het huis|oude kaas|drie appels|een tafel|één stoel|rode bloemen"
        "|de sleutel|zeven vissen",
        "vandaag|in de tuin|op straat|bij de brug|elke week|na het eten|op school|in het café"
        "|morgen|heel rustig",
    ),
    "de": (
        "die Frau|der Junge|mein Bruder|das Mädchen|unser Lehrer|der König|ihre Mutter|der Bäcker"
        "|sein Vater|die Ärztin",
        "kauft|sieht|sucht|bringt|malt|findet|wäscht|trägt|holt|zeigt",
        "heute|am Abend|im Garten|morgen|oft|zu Hause|im Winter|wieder|draußen|plötzlich",
        "ein Fahrrad|zwei Bücher|das Brot|grüne Äpfel|den Schlüssel|einen Tisch|fünf Fische"
        "|große Steine|die Uhr|rote Blumen",
    ),
    "sme": (
        "áhčči|eadni|nieida|bárdni|oabbá|viellja|áddjá|áhkku|mánná|olmmoš|ustit|oahppi",
        "oaidná|oastá|ohcá|gávdná|váldá|oažžu|buktá|dárbbaša|čájeha|vuovdá|sárgu|geažuha",
        "ođđa|stuorra|unna|čáppa|boares|ruoŧa|máŋga|čáhppes|ruoná|ruŧŧes",
        "girjji|guoli|biilla|fatnasa|viesu|čázi|jieŋa|láibbi|beatnaga|šaldi|muoŧá|niibbi",
        "odne|ihttin|dál|dáppe|doppe|ruovttus|iđđes|dávjá|fas|maŋŋil",
    ),
}
_DRAWS = 1000


class Sentences:
    """Draws sentences of one language, never the same one twice.

    A sentence's split follows from its text alone, so no demo corpus trains on the dev or test
    sentences of another.
    """

    def __init__(self, language: str, rng: np.random.Generator) -> None:
        self._slots = [slot.split("|") for slot in _GRAMMARS[language]]
        self._rng = rng
        self._used: set[str] = set()

    def draw(self, split: str = "train") -> str:
        """A new ``train``, ``dev`` or ``test`` sentence, with a capital and a full stop."""
        for _ in range(_DRAWS):
            picks = zip(self._slots, self._rng.random(len(self._slots)), strict=True)
            text = " ".join(slot[int(pick * len(slot))] for slot, pick in picks)
            belongs = {0: "dev", 1: "test"}.get(zlib.crc32(text.encode()) % 8, "train")
            if belongs == split and text not in self._used:
                self._used.add(text)
                return f"{text[0].upper()}{text[1:]}."
        raise ValueError(f"the grammar has run out of {split} sentences: lower the scale")
