"""The text of config.yaml: plain YAML with a format version, migrated as it is read."""

import copy
from collections.abc import Mapping
from functools import reduce
from operator import getitem
from pathlib import Path
from typing import Any

import yaml

from torchsnn_rl.checking.errors import InputError
from torchsnn_rl.checking.text import check_yaml
from torchsnn_rl.config.schema import flattened
from torchsnn_rl.machine.files import FORMAT, check_format
from torchsnn_rl.runs import checkpoint
from torchsnn_rl.runs.folder import RunFolder

FIRST_FORMAT = "first_format"
"""The key that marks a run which began in an earlier format."""
FIRST_CIRCUIT = "first_circuit"
"""The key that marks a run which began before `streaming` had `inhibition` and `encoder`."""
FIRST_LIBRARY = "first_library"
"""The key that marks a run with a user's model whose name the library has taken since."""
_MODELS_SINCE_FORMAT_2 = (
    "Clopath",
    "ClopathAdEx",
    "GapJunction",
    "HodgkinHuxleyInterneuron",
    "MultiReceptorAdEx",
    "UrbanczikNeuron",
    "UrbanczikSenn",
)
_NEVER = 1e30


def as_yaml(values: Mapping[str, Any]) -> str:
    return yaml.safe_dump({"format": FORMAT, **values}, sort_keys=False, allow_unicode=True)


def from_yaml(text: str, path: Path) -> dict[str, Any]:
    try:
        check_yaml(text, path)
        values = yaml.safe_load(text)
    except yaml.YAMLError as error:
        raise InputError(f'"{path}" is not plain YAML: {error}') from None
    if not isinstance(values, dict):
        raise InputError(f'"{path}" is not the config of a run')
    check_format(version := values.pop("format", None), path)
    if _section(values, "agent").get("kind") == "streaming" and "encoder" not in values["agent"]:
        values = with_first_circuit(values) | {FIRST_CIRCUIT: True}
    kinds = (x for key, x in flattened(values) if key.endswith(".kind"))
    if version < 3 and any(kind in _MODELS_SINCE_FORMAT_2 for kind in kinds):
        values[FIRST_LIBRARY] = True
    return with_first_readings(values) | {FIRST_FORMAT: 1} if version == 1 else values


def check_is_whole(folder: RunFolder, text: str) -> None:
    """Refuses a truncated config. It is often valid YAML, and defaults would fill it up."""
    ran_with = checkpoint.settings_of(folder.checkpoint)
    if not ran_with or ran_with == text:
        return
    try:
        check_yaml(ran_with, folder.checkpoint)
        keys, value = _last_entry(yaml.safe_load(ran_with))
    except (yaml.YAMLError, InputError):
        return  # the checkpoint is damaged, which loading it tells
    try:
        found = reduce(getitem, keys, yaml.safe_load(text))
    except (LookupError, TypeError):
        whole = False
    else:
        whole = text.endswith("\n") or found == value
    if not whole:
        raise InputError(
            f'"{folder.config}" is truncated, or was edited: the checkpoint ran with '
            f"{'.'.join(map(str, keys))}: {value} as its last setting. Restore the file; "
            'the checkpoint\'s metadata has a copy under "settings"'
        )


def _last_entry(value: Any) -> tuple[list[Any], Any]:
    """The keys and indices that lead to the last value of nested settings, and that value."""
    keys = []
    while value and isinstance(value, dict | list):
        keys.append(list(value)[-1] if isinstance(value, dict) else len(value) - 1)
        value = value[keys[-1]]
    return keys, value


def with_first_readings(values: Mapping[str, Any]) -> dict[str, Any]:
    """Sets the keys that read a table, a map and an observation as format 1 did."""
    values = copy.deepcopy(dict(values))
    data, env, agent = (_section(values, name) for name in ("data", "env", "agent"))
    data.update(header=True, ids=[], missing=[])
    if env.get("kind") == "gridworld":
        env["blanks"] = "ignore"
    if env.get("kind") == "gym" and "fields" in _section(agent, "encoder"):
        agent["encoder"]["open_bounds"] = False
    return values


def with_first_circuit(values: Mapping[str, Any]) -> dict[str, Any]:
    """Sets the keys that give `streaming` the circuit and the encoding of release 0.2."""
    values = copy.deepcopy(dict(values))
    if (agent := _section(values, "agent")).get("kind") == "streaming":
        agent.update(inhibition=False, rare_inputs=0.0, encoder=agent.get("encoder") or "numbers")
        agent.update(revival_patience=_NEVER, novelty_endings=_NEVER)
    return values


def _section(values: Mapping[str, Any], name: str) -> dict[str, Any]:
    return values[name] if isinstance(values.get(name), dict) else {}
