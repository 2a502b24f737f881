"""What a sweep's combinations are called: in its table, and with the methods' published names in a figure."""

from pathlib import Path
from typing import Any

from sonata_actors.protocols import WITH_A_BATCH
from sonata_actors.records.comparison import Group

PUBLISHED = {
    "auto": "SONATA (auto)",
    "sonata": "SONATA",
    "sonata-momentum": "SONATA with momentum",
    "sonata-adaptive": "Adaptive SONATA",
    "sonata-star": "SONATA-Star",
    "acc-sonata": "ACC-SONATA",
    "asy-sonata": "ASY-SONATA",
    "dane": "DANE",
    "cease": "CEASE",
    "average": "Average consensus",
    "push-sum": "Push-Sum",
    "max-consensus": "Max-consensus",
    "min-consensus": "Min-consensus",
    "async-push-sum": "Asynchronous Push-Sum",
    "dgd": "DGD",
    "gradient-push": "Gradient-Push",
    "extra": "EXTRA",
    "extra-push": "ExtraPush",
    "nids": "NIDS",
    "exact-diffusion": "Exact Diffusion",
    "diging": "DIGing",
    "push-diging": "Push-DIGing",
    "aug-dgm": "Aug-DGM",
    "push-pull": "Push-Pull",
    "next": "NEXT",
    "network-dane": "Network-DANE",
    "admm": "ADMM",
    "augmented-lagrangian": "Augmented Lagrangian",
    "gt-saga": "GT-SAGA",
    "choco-sgd": "CHOCO-SGD",
    "opapc": "OPAPC",
    "proxskip": "ProxSkip",
    "k-gt": "K-GT",
    "led": "LED",
}

_UNSET = {"problem.batch": "full batch", "network.compression": "uncompressed", "network.aggregation": "plain mean"}
"""The keys for which None is a value of its own."""

_FILES = ("file", "schedule", "weights", "test")
"""The last words of the keys that name a file. In any other value, such as km/h, a slash separates no folders."""


def published_name(protocol: str, *, batched: bool) -> str:
    """A user's protocol goes by its class's name."""
    return (PUBLISHED | WITH_A_BATCH if batched else PUBLISHED).get(protocol, protocol)


def values(groups: list[Group]) -> list[list[str]]:
    """Each group's varied values: in short, unless two of a key's would then read alike."""
    columns = []
    for key in groups[0].varied:
        whole = ["-" if group.varied[key] is None else str(group.varied[key]) for group in groups]
        short = [_short(key, group.varied[key]) for group in groups]
        if key in ("faults.byzantine", "network.aggregation"):
            short = [in_words(key, group.varied[key]) or text for group, text in zip(groups, short, strict=True)]
        columns.append(short if len(set(short)) == len(set(whole)) else whole)
    return [[column[number] for column in columns] for number in range(len(groups))]


def methods(groups: list[Group]) -> list[str]:
    """Each group's, by its published name."""
    published = [published_name(group.entries[0].protocol, batched=group.entries[0].batched) for group in groups]
    built_in = {name for name, group in zip(published, groups, strict=True) if group.entries[0].protocol in PUBLISHED}
    published = [
        f"{name} (own)" if name == group.entries[0].protocol and name in built_in else name
        for name, group in zip(published, groups, strict=True)
    ]
    return [name + _instance_settings(group, groups) for name, group in zip(published, groups, strict=True)]


def ticks(groups: list[Group], key: str) -> list[str]:
    """What each group's value of a key is called on an axis."""
    if key == "protocol.name":
        return methods(groups)
    texts = [labels[list(groups[0].varied).index(key)] for labels in values(groups)]
    return [
        _UNSET.get(key, "none") if (value := group.varied[key]) is None else in_words(key, value) or text
        for group, text in zip(groups, texts, strict=True)
    ]


def entries(groups: list[Group], *, name_methods: bool = True) -> tuple[str, list[str]]:
    """A legend's title, and an entry for each group. A method that all of them share is named once, as the title."""
    called = methods(groups) if name_methods else [""] * len(groups)
    keys = [key for key in groups[0].varied if key != "protocol.name"]
    keys = [key for key in keys if len({repr(group.varied[key]) for group in groups}) > 1]
    shared = len(set(called)) == 1 and bool(keys)
    names = []
    for group, method, shown in zip(groups, called, values(groups), strict=True):
        texts = dict(zip(group.varied, shown, strict=True))
        parts = [] if shared else [method]
        parts += [_setting(key, group.varied[key], texts[key], keys) for key in keys]
        names.append(", ".join(filter(None, parts)) or method)
    names = [f"{name} #{place}" if names.count(name) > 1 else name for place, name in enumerate(names, 1)]
    return (called[0] if shared else ""), names


def _instance_settings(group: Group, groups: list[Group]) -> str:
    """Those that its label shows, if they are needed to tell it from another of the same method."""
    label, protocol = str(group.varied.get("protocol.name")), group.entries[0].protocol
    alike = {str(other.varied.get("protocol.name")) for other in groups if other.entries[0].protocol == protocol}
    return f" ({label.partition('(')[2]}".replace("=", " = ") if label.endswith(")") and len(alike) > 1 else ""


def _setting(key: str, value: Any, text: str, keys: list[str]) -> str:
    if value is None:
        return _UNSET.get(key, "")
    if words := in_words(key, value):
        return words
    name = key.rpartition(".")[2]
    if name in ("kind", "compression", "dataset", "file"):
        return text
    ambiguous = sum(other.rpartition(".")[2] == name for other in keys) > 1
    return f"{(key if ambiguous else name).replace('_', ' ')} = {text}"


def in_words(key: str, value: Any) -> str | None:
    """For the keys whose value is a table, or a list of tables."""
    if key == "network.compression" and isinstance(value, dict):
        return _compression(value)
    if key == "network.aggregation" and isinstance(value, dict):
        return str(value.get("kind", "")) + (f" ({value['tolerate']})" if "tolerate" in value else "")
    if key == "faults.byzantine" and isinstance(value, list) and all(isinstance(one, dict) for one in value):
        scales = [f" {one['scale']:g}" if "scale" in one else "" for one in value]
        each = [
            f"{one.get('attack', 'tamper')}{scale} by {len(one['agents'])}"
            for one, scale in zip(value, scales, strict=True)
        ]
        return ", ".join(each) or "no attack"
    return None


def _compression(keys: dict[str, Any]) -> str:
    keys = dict(keys)
    name = str(keys.pop("kind", ""))
    if "bits" in keys:
        name = f"{keys.pop('bits')}-bit"
    elif "share" in keys:
        name = f"{name.removesuffix('k')}{100 * keys.pop('share'):g}%"
    return ", ".join([name, *(f"{key} = {_short(key, value)}" for key, value in keys.items())])


def _short(key: str, value: Any) -> str:
    """Of a protocol in a file, only its class; of another file, only its name."""
    if isinstance(value, dict):
        return " ".join(f"{name}={_short(name, inner)}" for name, inner in value.items())
    if value is None or isinstance(value, float):
        return "-" if value is None else f"{value:g}"
    text = str(value).rpartition(".py:")[2]
    return text.rpartition("/")[2] if isinstance(value, Path) or key.rpartition(".")[2] in _FILES else text
