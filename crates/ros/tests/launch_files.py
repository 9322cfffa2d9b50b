"""Reads our launch files as `ros2 launch` would, for the little of their syntax that they use."""

import os
import re
import xml.etree.ElementTree as ElementTree
from dataclasses import dataclass
from pathlib import Path

import yaml

REPOSITORY = Path(__file__).resolve().parents[3]


@dataclass
class Launched:
    package: str
    executable: str
    namespace: str
    parameters: dict
    remaps: dict
    environment: dict


def substitute(text, variables):
    def value(match):
        command, *words = match.group(1).split()
        if command == "var":
            return variables[words[0]]
        if command == "env":
            return os.environ.get(*words)
        assert (command, words) == ("find-pkg-share", ["surefoot"]), match.group(0)
        return str(REPOSITORY)

    while "$(" in text:
        text = re.sub(r"\$\(([^()]*)\)", value, text)
    return text


def read(name, **arguments):
    """The nodes that a launch file starts with these arguments."""
    variables = dict(arguments)
    declared = set()
    environment = {}

    def walk(parent, parameters, remaps):
        for element in parent:
            given = {key: substitute(text, variables) for key, text in element.attrib.items()}
            match element.tag:
                case _ if given.get("if", "").lower() in ("false", "0"):
                    pass
                case "arg":
                    declared.add(given["name"])
                    variables[given["name"]] = variables.get(given["name"], given.get("default"))
                case "let":
                    variables[given["name"]] = given["value"]
                case "set_env":
                    environment[given["name"]] = given["value"]
                case "set_remap":
                    remaps[given["from"]] = given["to"]
                case "param" if "from" in given:
                    text = substitute(Path(given["from"]).read_text(), variables)
                    parameters.update(yaml.safe_load(text)["/**"]["ros__parameters"])
                case "param" | "set_parameter":
                    parameters[given["name"]] = yaml.safe_load(given["value"])
                case "include":
                    yield from walk(ElementTree.parse(given["file"]).getroot(), parameters, remaps)
                case "group":
                    yield from walk(element, dict(parameters), dict(remaps))
                case "node":
                    own = dict(parameters), dict(remaps)
                    assert not list(walk(element, *own))
                    yield Launched(
                        given["pkg"], given["exec"], given.get("namespace", "/"), *own, environment
                    )
                case other:
                    raise ValueError(f"<{other}> is not understood")

    nodes = list(walk(ElementTree.parse(REPOSITORY / "launch" / f"{name}.launch.xml").getroot(), {}, {}))
    assert set(arguments) <= declared, f"unknown arguments: {set(arguments) - declared}"
    return nodes
