"""Starting Qwen Code."""

import json

from pydantic import Field

from skilltrial.api import AgentRequest, Box, CliHarness, Launch, PluginOptions
from skilltrial_qwen.stream import QwenStream

_SETTINGS = {
    "general": {"enableAutoUpdate": False},
    "privacy": {"usageStatisticsEnabled": False},
    "telemetry": {"enabled": False},
    # Its own skills would compete with the ones under test.
    "skills": {"disabledLevels": ["bundled"]},
    # These make model calls of their own after the answer.
    "memory": dict.fromkeys(
        ("enableManagedAutoMemory", "enableManagedAutoDream", "enableAutoSkill"), False
    ),
}


class QwenOptions(PluginOptions):
    program: str | None = Field(None, description="The program, if it is not `qwen` on PATH.")


class QwenCode(CliHarness):
    Options = QwenOptions
    programs = ("qwen",)
    parser = QwenStream
    skill_folder = ".qwen/skills"
    # A copy keeps the skill's other files inside the workspace.
    copies_skills = True
    abilities = frozenset({"evals", "tool_calls", "usage", "resume"})
    protocols = ("openai-chat",)
    install_hint = "Install it with `npm install -g @qwen-code/qwen-code`. It needs Node.js 22."
    login_hint = "Set the key of the model's provider."

    def launch(self, request: AgentRequest, box: Box) -> Launch:
        # Headless, the default mode offers no tool that writes or runs a command.
        mode = "yolo" if request.purpose == "eval" else "default"
        argv = [request.program, "--output-format=stream-json", "--auth-type=openai"]
        argv += [f"--approval-mode={mode}", "--allowed-tools=skill"]
        argv += [f"--include-directories={box.path(folder)}" for folder in request.readable]
        if request.model:
            argv.append(f"--model={request.model}")
        if request.session:
            argv.append(f"--resume={request.session}")
        env = {
            "OPENAI_API_KEY": request.endpoint.key or "none",
            # Left to choose, it may use another vendor's address, which must not get this key.
            "OPENAI_BASE_URL": request.endpoint.base_url or "https://api.openai.com/v1",
            "QWEN_CODE_SUPPRESS_YOLO_WARNING": "1",
        }
        files = {".qwen/settings.json": json.dumps(_SETTINGS)}
        return Launch(tuple(argv), env, request.prompt, files)
