"""Character tokens, through sentencepiece."""

import io
from collections.abc import Iterable, Sequence

import sentencepiece

BLANK = 0


class Tokenizer:
    """The CTC blank, an unknown token, any tags, then the space and the characters."""

    def __init__(self, serialised: bytes) -> None:
        self.serialised = serialised
        self._pieces = sentencepiece.SentencePieceProcessor(model_proto=serialised)

    @classmethod
    def from_texts(cls, texts: Iterable[str], tags: Sequence[str] = ()) -> "Tokenizer":
        """One token for each character of the texts. A tag is a whole word and a single token."""
        reserved = set(tags)
        words = {word for text in texts for word in text.split()} - reserved
        characters = sorted(set("".join(words)))
        written = io.BytesIO()
        sentencepiece.SentencePieceTrainer.train(
            sentence_iterator=(f"{character} {character}" for character in characters),
            model_writer=written,
            model_type="char",
            use_all_vocab=True,
            character_coverage=1.0,
            user_defined_symbols=list(tags),
            normalization_rule_name="identity",
            add_dummy_prefix=False,
            pad_id=BLANK,
            pad_piece="<blank>",
            unk_id=1,
            bos_id=-1,
            eos_id=-1,
            minloglevel=2,
        )
        return cls(written.getvalue())

    def __len__(self) -> int:
        return self._pieces.get_piece_size()

    @property
    def symbols(self) -> list[str]:
        """Each token's text; the word boundary is a space."""
        return [self._pieces.id_to_piece(i).replace("▁", " ") for i in range(len(self))]

    def encode(self, text: str) -> list[int]:
        """Tokens to train on. Scoring uses the text itself, so an unseen character stays in it."""
        return self._pieces.encode(text)

    def decode(self, tokens: Iterable[int]) -> str:
        """Text with single spaces."""
        return " ".join(self._pieces.decode([int(token) for token in tokens]).split())
