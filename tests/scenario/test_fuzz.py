"""Whatever a file holds, it gives points or a one-line InputError."""

import json

from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from linksim.errors import InputError
from linksim.scenario import example_text, examples, expand, from_dict, notes, parse_override
from linksim.scenario.model import KEYS, SECTIONS

fuzz = settings(
    max_examples=300, derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck)
)

WORDS = "uplink rician awgn tdl cdl file oma gsvd dpc given balanced optimal coded ls lmmse high D 1/3 64qam bs 1-2"
scalars = st.one_of(
    st.sampled_from([*WORDS.split(), 0, 1, 2, 3, 64, 0.5, 1e-300, 1e300, -1, 10**400, "1e999999999", "", True]),
    st.integers(),
    st.floats(),
    st.text(max_size=5),
    st.dates(),
)
values = st.recursive(
    scalars,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(["from", "to", "step", "bs"]), inner),
    max_leaves=5,
)
plain_names = st.sampled_from([*KEYS, *SECTIONS, "snr_db", "snr_db.to", "sweep"])
names = plain_names | plain_names.map("sweep.{}".format) | st.text(max_size=4)


def survives(make):
    try:
        scenario = make()
        assert from_dict(json.loads(json.dumps(scenario.to_dict()))).to_dict() == scenario.to_dict()
    except InputError as error:
        assert str(error).isprintable()
        return
    for command in ("run", "region"):
        try:
            assert expand(scenario, command)
            notes(scenario, command)
        except InputError as error:
            assert str(error).isprintable()


@fuzz
@given(st.dictionaries(names, values, max_size=3))
def test_generated_scenarios(keys):
    survives(lambda: from_dict({"direction": "downlink"} | keys))


@fuzz
@given(st.sampled_from(sorted(examples())), st.data())
def test_mangled_files(typed, name, data):
    content = example_text(name).encode()
    pieces = st.binary(max_size=3) | st.sampled_from([each.encode() for each in [*"\"'[]{}=.,\\\n#“0e-", "```", "'''"]])
    for _ in range(data.draw(st.integers(1, 3))):
        start = data.draw(st.integers(0, len(content)))
        content = content[:start] + data.draw(pieces) + content[start + data.draw(st.integers(0, 30)) :]
    survives(lambda: typed(content))


@fuzz
@given(
    st.sampled_from(sorted(examples())),
    names,
    st.text(max_size=8) | values.map(lambda each: json.dumps(each, default=str)),
)
def test_generated_overrides(typed, name, key, value):
    survives(lambda: typed(example_text(name), dict([parse_override(f"{key}={value}")])))
