"""Write the tables of keys in docs/scenario.md from their declarations: python docs/update_scenario_keys.py"""

from itertools import groupby
from pathlib import Path

from linksim.scenario.keys.declaration import REQUIRED
from linksim.scenario.keys.settings import KEYS
from linksim.scenario.quoting import shown

PAGE = Path(__file__).with_name("scenario.md")
START, END = "<!-- keys: written by update_scenario_keys.py -->\n", "<!-- end of keys -->"
EXPLAINED_IN = {
    "channel": "[Channels](channels.md) and [channel files](channel-files.md)",
    "cell": "[Cells](cell.md)",
    "slot": "[The slot](slot.md)",
    "csi": "[Imperfect CSI](channels.md#imperfect-csi)",
    "hardware": "[Imperfect hardware](model.md#imperfect-hardware)",
    "scheme": "[Schemes](schemes.md) and [what linksim chooses](rivals.md#what-linksim-chooses)",
    "power": "[Power](power.md)",
    "coding": "[Codes](model.md#codes)",
    "receiver": "[Receivers](receivers.md)",
    "harq": "[HARQ](harq.md)",
    "sampling": "[Rare events](rare-events.md)",
    "region": "[Regions](regions.md)",
}


def tables() -> str:
    lines = []
    for section, names in groupby(KEYS, key=lambda name: name.rpartition(".")[0]):
        lines += ["", f"### [{section}]" if section else "### Top level", ""]
        if section in EXPLAINED_IN:
            lines += [f"See {EXPLAINED_IN[section]}.", ""]
        lines += ["| key | default | meaning |", "|---|---|---|"]
        for name in names:
            key = KEYS[name]
            default = (
                "required" if key.default is REQUIRED else "" if key.default is None else f"`{shown(key.default)}`"
            )
            lines.append(f"| `{name.rpartition('.')[2]}` | {default} | {key.description} |")
    return "\n".join(lines) + "\n\n"


def updated(page: str) -> str:
    return page[: page.index(START)] + START + tables() + page[page.index(END) :]


if __name__ == "__main__":
    PAGE.write_text(updated(PAGE.read_text(encoding="utf-8")), encoding="utf-8")
