import pytest

from skilltrial.model.events import SkillLoaded, ToolCall, ToolResult
from skilltrial.model.trial import SkillSignature
from skilltrial.trial.activation import Activation

FILE = ".agents/skills/go/SKILL.md"
EXCERPT = "Always run gofmt before you finish."


def fired(neutral, subject, output=""):
    marks = [
        SkillSignature(name="go", aliases=("go",), excerpt=EXCERPT),
        SkillSignature(name="go-docs", aliases=("go-docs",)),
    ]
    activation = Activation(marks, {f".agents/skills/{m.name}": m.name for m in marks}, "/work")
    events = [
        ToolCall(id="1", name="any", neutral=neutral, subject=subject),
        ToolResult(id="1", output=output),
    ]
    followed = (item for event in events for item in activation.follow(event))
    return [item.name for item in followed if isinstance(item, SkillLoaded)]


@pytest.mark.parametrize(
    ("neutral", "subject"),
    [
        ("Skill", "go"),
        ("Skill", "/go"),
        ("Read", FILE),
        ("Read", f"/work/./{FILE}"),
        ("Bash", f"cat {FILE}"),
        ("Bash", f"pwd && sed -n '1,200p' '/work/{FILE}' | head"),
        ("Bash", f"/bin/bash -lc 'ls\ncat <{FILE}'"),
        ("Bash", "cd .agents/skills/go; cat SKILL.md"),
    ],
)
def test_a_call_or_a_read_is_a_hit(neutral, subject):
    assert fired(neutral, subject) == ["go"]


@pytest.mark.parametrize(
    ("neutral", "subject"),
    [
        ("Skill", "go-docs"),
        ("Skill", "other:go"),
        ("Read", ".agents/skills/go-docs/SKILL.md"),
        ("Read", ".agents/skills/go/reference.md"),
        ("Read", "fixtures/go/SKILL.md"),
        ("Write", FILE),
        ("Bash", f"echo {FILE}"),
        ("Bash", f"ls -l {FILE}; cat notes"),
        ("Bash", f"cat > {FILE}"),
        ("Bash", f"cat 'unclosed {FILE}"),
    ],
)
def test_a_mention_or_a_like_name_is_none(neutral, subject):
    assert "go" not in fired(neutral, subject)


def test_a_read_by_other_means_counts_once_the_text_comes_back():
    command = "find . -name SKILL.md | xargs cat"
    assert fired("Bash", command, "nothing") == []
    assert fired("Bash", command, f"# Go\n{EXCERPT}") == ["go"]
