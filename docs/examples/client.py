"""Drives safe-interp from Python: python3 client.py [COMMAND...], by default `npx safe-interp`."""
import itertools
import json
import subprocess
import sys

command = sys.argv[1:] or ["npx", "safe-interp"]
server = subprocess.Popen([*command, "serve", "--stdio"], stdin=subprocess.PIPE, stdout=subprocess.PIPE, encoding="utf-8")
ids = itertools.count()
aliases = {"shout": str.upper}


def send(**message):
    print(json.dumps({"jsonrpc": "2.0", **message}), file=server.stdin, flush=True)


def request(method, **params):
    send(id=next(ids), method=method, params=params)
    for message in map(json.loads, server.stdout):
        if message.get("method") == "alias":
            call = message["params"]
            send(id=message["id"], result=aliases[call["name"]](*call["args"]))
        elif message.get("method") == "output":
            print("guest:", json.dumps(message["params"]["text"]))
        elif "error" in message:
            raise RuntimeError(message["error"]["message"])
        elif "result" in message:
            return message["result"]


interp = request("create", aliases=list(aliases), limits={"timeMs": 5000})["interp"]
print(request("eval", interp=interp, code="console.log(shout('hello')); 6 * 7"))
server.stdin.close()
server.wait()
