"""The shell text that gives a command in the container the meaning it has on this machine.

The service takes no input, sends output as lines of text, adds its own variables, and lets daemons
live on. So a command goes up as files, and its output comes back as base64.
"""

import re
import shlex

from skilltrial.api import Command

# A command's processes are known by a mark that they inherit twice over: in a variable, and as a
# limit of CPU seconds too large to matter, which survives even a cleared environment.
# Dead processes keep the mark until they are reaped, so it sweeps until a pass finds nothing new.
_END = """
: >{base}.stop; last=
while found=$(grep -lsa {mark} /proc/[0-9]*/limits /proc/[0-9]*/environ); [ "$found" != "$last" ]
do
  for file in $found; do file=${{file#/proc/}}; kill -9 "${{file%/*}}" 2>/dev/null; done
  last=$found
done
"""

_RUN = """
{{ {{
  (ulimit -t {mark} 2>/dev/null; [ -e {base}.stop ] ||
    exec env -i SKILLTRIAL_COMMAND={mark} /bin/sh {base}.sh <{base}.in 2>&1 >&3 3>&-)
  echo $? >{base}.code
  {end}
}} 2>/dev/null | tail -c 65536 >{base}.err; }} 3>&1 |
while dd bs=65536 count=1 of={base}.out 2>/dev/null && [ -s {base}.out ]; do
  echo "out $(base64 <{base}.out | tr -d '\\n')"
done
echo "exit $(cat {base}.code) $(base64 <{base}.err | tr -d '\\n')"
rm -f {base}.*
"""


def end(base: str, mark: int) -> str:
    """Ends every process of the command whose files start with `base`."""
    return _END.format(base=base, mark=mark) + ":"


def run(base: str, mark: int) -> str:
    """Runs `base`.sh on `base`.in. It prints `out BASE64` lines, then `exit CODE STDERR_BASE64`."""
    return "/bin/sh -c " + shlex.quote(_RUN.format(base=base, mark=mark, end=end(base, mark)))


def launcher(command: Command, cwd: str) -> bytes:
    """The text of `base`.sh. Raises ValueError for a command that cannot be started."""
    if not command.argv:
        raise ValueError("the command is empty")
    lines = ['/bin/rm -f "$0"', f"cd {shlex.quote(cwd)} || exit 127", "unset OLDPWD"]
    for name, value in command.env.items():
        if not re.fullmatch(r"[A-Za-z_]\w*", name, re.ASCII):
            raise ValueError(f'a shell cannot set a variable named "{name}"')
        lines.append(f"export {name}={shlex.quote(value)}")
    if "/" in command.argv[0]:
        program = shlex.quote(command.argv[0])
        lines.append(f"[ -x {program} ] || {{ echo cannot start {program} >&2; exit 127; }}")
    text = "\n".join([*lines, f"exec {shlex.join(command.argv)}\n"])
    if "\0" in text:
        raise ValueError("the command holds a NUL character")
    return text.encode(errors="surrogateescape")
