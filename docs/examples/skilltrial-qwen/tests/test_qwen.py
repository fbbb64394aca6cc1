import pytest

from skilltrial.testing import HarnessConformance


class TestQwenCode(HarnessConformance):
    name = "qwen"
    deadline = 15

    @pytest.mark.usefixtures("harness")
    def test_a_second_turn_continues_the_session(self, project, scripted_model):
        usage = {"input": 10, "output": 1, "cache_read": 200}
        server = scripted_model({"usage": usage, "steps": [{"say": "You said: {{prompt}}"}]})
        check = {"type": "output_contains", "all": ["You said: two"]}
        case = {"id": "chat", "turns": ["one", "two"], "assertions": [check]}
        project.write("evals/greet/evals.json", {"evals": [case]})
        flags = ("--model=openai/m@qwen", "--no-baseline", "--no-estimate")
        outcome = project.run("run", "evals", *flags, env=server.environment("openai"))
        assert outcome.code == 0, outcome
        assert [(r.turn, list(r.skills)) for r in server.requests] == [
            (1, ["greet"]),
            (2, ["greet"]),
        ]
        results = (project.root / "evals/greet/results.json").read_text()
        assert '"input_tokens": 20,' in results
        assert '"cache_read_input_tokens": 400,' in results
