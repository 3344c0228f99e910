"""Runs a command on a pseudo-terminal, follows a script, and prints what happened as JSON.

A step is ["see", PATTERN], ["type", TEXT], ["kill", SIGNAL], ["wait", SECONDS], or ["keys", BOOL],
which waits until the terminal gives single keys, or whole lines.
"""
import fcntl, json, os, pty, re, select, signal, subprocess, sys, termios, time

steps, command = json.loads(sys.argv[1]), sys.argv[2:]
outer, inner = pty.openpty()
before = termios.tcgetattr(inner)
child = subprocess.Popen(
    command, stdin=inner, stdout=inner, stderr=inner, start_new_session=True,
    preexec_fn=lambda: fcntl.ioctl(0, termios.TIOCSCTTY, 0),
)
shown, seen = b"", 0


def until(condition, what):
    global shown
    end = time.time() + 30
    while True:
        while select.select([outer], [], [], 0.01)[0]:
            shown += os.read(outer, 65536)
        if condition():
            return
        if time.time() > end:
            child.kill()
            sys.exit(f"never came: {what}\n{shown!r}")


for step, value in steps:
    if step == "see":
        pattern = re.compile(value.encode())
        until(lambda: pattern.search(shown, seen), value)
        seen = pattern.search(shown, seen).end()
    elif step == "keys":
        until(lambda: value != bool(termios.tcgetattr(inner)[3] & termios.ICANON), step)
    elif step == "type":
        os.write(outer, value.encode())
    elif step == "kill":
        child.send_signal(getattr(signal, value))
    else:
        end = time.time() + value
        until(lambda: time.time() > end, step)
until(lambda: child.poll() is not None, "the end")
until(lambda: True, "the last words")
restored = termios.tcgetattr(inner) == before
print(json.dumps({"code": child.returncode, "restored": restored, "shown": shown.decode()}))
