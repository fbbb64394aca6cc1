"""Answers the request that skilltrial's `llm` assertion makes of a judge."""

import json
import re

from skilltrial.api import compile_pattern
from skilltrial_provider_scripted.conversation import Conversation
from skilltrial_provider_scripted.script import Ruling

_HEADING = "\n# Statements\n"
_STATEMENT = re.compile(r"^(\d+)\. (.*(?:\n   .*)*)", re.MULTILINE)


def statements(conversation: Conversation) -> dict[int, str]:
    """What a judge is asked to grade, by number. Empty if the request is not a judge's."""
    texts = (entry.text for entry in conversation.entries if entry.role == "user")
    brief = next((text for text in texts if _HEADING in text and '"verdicts"' in text), "")
    return {int(n): text for n, text in _STATEMENT.findall(brief.rpartition(_HEADING)[2])}


def verdicts(rulings: dict[str, Ruling], conversation: Conversation) -> str:
    """Each statement gets the ruling of the first pattern found in it, and otherwise fails."""
    given = []
    for number, text in statements(conversation).items():
        ruling = next((r for p, r in rulings.items() if compile_pattern(p).search(text)), "fail")
        evidence = f"The script rules: {ruling}. Nothing was examined."
        given.append({"id": number, "passed": ruling == "pass", "evidence": evidence})
    return json.dumps({"verdicts": given, "feedback": []})
