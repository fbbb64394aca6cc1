import re
import runpy

from skilltrial_provider_scripted.script import Script, Step, When, load_script
from tests.support.isolation import REPOSITORY

SCRIPTED = (REPOSITORY / "docs" / "scripted-model.md").read_text()


def blocks(language):
    return re.findall(rf"^```{language}\n(.*?)^```", SCRIPTED, re.DOTALL | re.MULTILINE)


def test_the_plugin_reference_is_current():
    generator = runpy.run_path(str(REPOSITORY / "scripts" / "plugin_reference.py"))
    assert generator["PAGE"].read_text() == generator["page"](), "run scripts/plugin_reference.py"


def test_every_key_of_a_script_is_documented_and_the_examples_load():
    for model in (Script, Step, When):
        for name, field in model.model_fields.items():
            assert re.search(f"`{field.alias or name}[`:]", SCRIPTED), name
    assert [len(load_script(text).rules) for text in blocks("yaml")] == [1, 1]


def test_the_example_test_passes(scratch_project, scripted_model):
    names = {}
    exec(blocks("python")[0], names)
    names["test_the_skill_is_on_offer"](scratch_project, scripted_model)
