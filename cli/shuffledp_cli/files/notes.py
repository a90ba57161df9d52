"""What the reader tells the user about a file that it could read."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class Notes:
    """What was skipped or guessed. A file of categories takes no flags, so its notes name none."""

    name_flags: bool = True
    texts: list[str] = field(default_factory=list)

    def add(self, text: str, *, fix: str | None = None) -> None:
        """`fix` says which flag overrides a guess."""
        self.texts.append(f"{text} ({fix})" if fix and self.name_flags else text)
