"""Old spellings of public names. They work for good, and the docs leave them out."""

from skilltrial.contracts.hooks import Bundle

SkillGroup = Bundle
