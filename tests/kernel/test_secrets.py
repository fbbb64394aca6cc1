import pytest

from skilltrial.trial.secrets import is_passed_secret, is_secret

KEY = "dummy-desk-key-0123456789"


@pytest.mark.parametrize(
    "entry",
    [
        "AUTHOR=Ada Lovelace",
        "GIT_AUTHOR_EMAIL=ada.lovelace@example.com",
        "AUTHORITY=https://login.example.com/common",
        "AUTH_MODE=client_credentials",
        "MAX_THINKING_TOKENS=32000",
        "MAX_TOKEN=1024",
        "STOP_TOKEN=<|endoftext|>",
        "TOKENIZER=claude-sonnet-4-6-20260217",
        "TOKEN_BUDGET=unlimited-for-this-run",
        "KEYWORDS=invoices,receipts,quarterly",
        "KEYBOARD_LAYOUT=international-english",
        "SORT_KEY=customer_created_at",
        "MUSIC_KEY=D-flat-major",
        "MONKEY=capuchin-in-the-forest",
        "USE_SECRETS=true",
        "PASSWORD_POLICY=twelve-characters-or-more",
        "COMPASS=north-by-north-west",
        "MODEL=claude-sonnet-4-6-20260217",
        "FLAVOUR=ExtraStrongInternationalBlend",
    ],
)
def test_a_setting_is_no_secret(entry):
    name, value = entry.split("=")
    assert not is_secret(name, value) and not is_passed_secret(name, value)


@pytest.mark.parametrize(
    "entry",
    [
        f"DESK_API_KEY={KEY}",
        "API_TOKEN=another",
        "GITHUB_TOKEN_CI=a-long-phrase-with-dashes",
        "PGPASSWORD=correct horse",
        "DB_PASS=hunter2",
        "DB_PASSWORD=123456",
        "GH_PAT=anything",
        "OPENAI_API_KEY_2=anything",
        "apiKey=anything",
        "AWS_SECRET_ACCESS_KEY=wJalrXUtnFEMI/K7MDENG/bPxRfiCYEXAMPLEKEY",
        "STRIPE_KEY=a-long-phrase-with-dashes",
        f"DESK_AUTH=Bearer {KEY}",
        "BASIC_AUTH=ada:lovelace",
        f"SORT_KEY={KEY}",
        "SERVICE_KEYS=123e4567-e89b-12d3-a456-426614174000",
    ],
)
def test_a_credential_is(entry):
    assert is_secret(*entry.split("="))


def test_a_random_value_under_any_name_is_secret_only_when_it_is_passed_on_by_name():
    assert (is_secret("DESK", KEY), is_passed_secret("DESK", KEY)) == (False, True)


@pytest.mark.slow
def test_the_judge_and_regrade_read_a_setting_and_no_key(lab):
    lab.script({"when": {"judge": False}, "steps": [{"say": f"By Ada Lovelace, with {KEY}"}]})
    case = {"id": "one", "env": {"AUTHOR": "Ada Lovelace", "DESK_API_KEY": KEY}}
    lab.evals(case | {"assertions": ["It is signed"]})
    lab.run(tier="evals", baseline=False)
    assert "By Ada Lovelace, with [redacted]" in lab.server.requests[-1].prompt

    def regraded(check):
        lab.evals(case | {"assertions": [check]})
        return lab.scratch.run("regrade", "--json").json["cases"][0]["status"]

    assert regraded({"type": "output_contains", "text": "Ada Lovelace"}) == "pass"
    assert regraded({"type": "not_regex", "pattern": KEY}) == "error", "a clean run would fail"


@pytest.mark.parametrize("copied", [False, True])
def test_judging_leaves_the_workspace_as_it_was(lab, copied, monkeypatch):
    monkeypatch.setattr(type(lab.open().plugins.harness("builtin")), "copies_skills", copied)
    looks = [{"shell": "echo $DESK_API_KEY > key.sh; chmod +x key.sh"}, {"say": "Done"}]
    reads = [{"read": "key.sh"}, {"read": ".agents/skills/greet/SKILL.md"}, {"judge": "pass"}]
    lab.script({"when": {"judge": True}, "steps": reads}, {"steps": looks})
    intact = 'test -f .agents/skills/greet/SKILL.md -a -x key.sh -a "$(cat key.sh)" = $DESK_API_KEY'
    judged, checked = {"assertions": ["Fine"]}, {"assertions": [{"type": "command", "run": intact}]}
    case = {"id": "one", "prompt": "Go", "env": {"DESK_API_KEY": KEY}}
    stages = [judged, checked, judged, checked]
    lab.write("evals/greet/evals.json", {"dialect": "native", "evals": [case | {"stages": stages}]})
    (outcome,) = lab.run(tier="evals", baseline=False).cases
    assert outcome.status == "pass", outcome.row
    seen = (outcome.trials[0].path / "judge.log").read_text()
    assert "[redacted]" in seen and "greet the person warmly" not in seen
    assert KEY not in str([request.results for request in lab.server.requests])
