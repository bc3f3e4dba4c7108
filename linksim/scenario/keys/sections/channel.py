"""The keys of [antennas], [channel] and [csi]."""

from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np

from linksim.channels.custom import CHANNELS
from linksim.channels.files.axes import AXES
from linksim.channels.files.selection import usual_names
from linksim.channels.models.correlation import PRESETS
from linksim.channels.models.recorded import Gain
from linksim.phy.sionna_adapter.channels import FIXED_SPREADS_NS
from linksim.scenario import limits
from linksim.scenario.keys import conditions, parsers
from linksim.scenario.keys.conditions import model_that, one_of, that
from linksim.scenario.keys.declaration import Effect, always, key, user_key
from linksim.scenario.keys.parsers import choice, count, number, per_user, several, text

_AXIS_SPELLINGS = {"draw": "draws", "users": "user", "m": "user", "n": "bs", "subcarrier": "subcarriers"}

_antennas = count(1, limits.ANTENNAS)
_text_or_per_user = parsers.one_or(text, per_user(text, shared=False))
_share = number(0, 1)
_below_one = number(0, 1, open_high=True)


@dataclass(frozen=True, kw_only=True)
class AntennasSection:
    bs: int = key(
        6,
        _antennas,
        "The number of antennas at the base station, N.",
        label="base station antennas",
        effect=Effect.LINK | Effect.FILE_DRAWS,
        closed_forms=True,
        region=always,
        main=True,
    )
    users: tuple[int, ...] = key(
        (4, 4),
        per_user(_antennas),
        "The number of antennas at each user, M, farthest user first. A single number means two such users.",
        label="user antennas",
        effect=Effect.LINK | Effect.FILE_DRAWS,
        closed_forms=True,
        region=always,
        lists_users=True,
        main=True,
    )


@dataclass(frozen=True, kw_only=True)
class ChannelSection:
    model: str = key(
        "rayleigh",
        choice(CHANNELS.names),
        "The channel model: `rayleigh`, `rician`, `nakagami`, `awgn`, 3GPP's `tdl` or `cdl`, `file`, or a "
        "registered name.",
        label="channel",
        effect=Effect.LINK | Effect.FILE_DRAWS,
        closed_forms=("rayleigh", "awgn"),
        region=always,
        main=True,
        legend="{value} {label}",
    )
    distance_m: tuple[float, ...] = user_key(
        (250.0, 50.0),
        per_user(number(1e-3, 1e9, usual_most=20_000)),
        "Each user's distance from the base station. Default: evenly spaced from 250 m to 50 m.",
        conditions.by_distance,
        that(lambda point: point.get("cell.ring_m") is None, "cell.ring_m takes its place"),
        label="distance",
        effect=Effect.LINK_BUDGET,
        closed_forms=True,
        region=always,
        default_for=lambda direction, users: tuple(np.linspace(250, 50, users).round(9).tolist()),
    )
    path_loss_exponent: float = key(
        2.0,
        number(0, 10),
        "The path loss at the distance d in metres is 10^(`path_loss_1m_db` / 10) × (`path_loss_offset` + d to this "
        "power).",
        conditions.by_distance,
        label="path loss exponent",
        effect=Effect.LINK,
        closed_forms=True,
        region=always,
    )
    path_loss_1m_db: float = key(
        0.0,
        number(-200, 200),
        "The path loss at 1 m, apart from the offset.",
        conditions.by_distance,
        label="path loss at 1 m",
        effect=Effect.LINK_BUDGET,
        closed_forms=True,
        region=always,
    )
    path_loss_offset: float = key(
        0.0,
        number(0, 1e30),
        "1 gives the bounded path loss 1 + d^α of many NOMA papers.",
        conditions.by_distance,
        label="path loss offset",
        effect=Effect.LINK,
        closed_forms=True,
        region=always,
    )
    noise_dbm: float = key(
        -35.0,
        parsers.dbm,
        "The noise power per receive antenna. A sweep of `snr_db` or `ebn0_db` sets it instead.",
        that(lambda point: not {"snr_db", "ebn0_db"} & {*point.sweep}, "sweeping snr_db or ebn0_db sets the noise"),
        label="noise power",
        effect=Effect.LINK_BUDGET,
        closed_forms=True,
        region=always,
    )
    blocks: int = key(
        1,
        count(1, limits.FADES),
        "Block fading: the number of independent fades that a codeword spans.",
        conditions.outside_slot("the channel changes by its Doppler shift"),
        conditions.no_subcarriers,
        conditions.fading,
        label="fades per codeword",
        effect=Effect.LINK,
        closed_forms=True,
        region=always,
    )
    mapping: Literal["interleaved", "runs"] = key(
        "interleaved",
        choice(("interleaved", "runs")),
        "How a codeword is spread over its F fades or subcarriers. `interleaved` puts symbol i on fade i mod F; "
        "`runs` cuts the word into F consecutive parts.",
        conditions.outside_slot("a word fills the grid frequency first"),
        that(lambda point: conditions.fades_of(point)[1] > 1, "a codeword sees one fade"),
        label="mapping",
        effect=Effect.LINK,
        closed_forms=True,
        region=conditions.has_coded_region,
    )
    correlation: str = key(
        "low",
        choice(PRESETS),
        "3GPP antenna correlation: `low` (none), `medium` or `high`.",
        conditions.kronecker,
        label="correlation",
        effect=Effect.LINK,
        closed_forms=False,
        region=always,
        legend="{value} {label}",
    )
    bs_correlation: float = key(
        0.0,
        _share,
        "Instead of `correlation`: the correlation of neighbouring base station antennas.",
        conditions.kronecker,
        conditions.no_preset,
        label="base station correlation",
        effect=Effect.LINK,
        closed_forms=False,
        region=always,
    )
    user_correlation: tuple[float, ...] = user_key(
        (0.0, 0.0),
        per_user(_share),
        "Instead of `correlation`: the correlation of neighbouring antennas at each user.",
        conditions.kronecker,
        conditions.no_preset,
        label="user correlation",
        effect=Effect.LINK,
        closed_forms=False,
        region=always,
    )
    k_factor_db: float = key(
        6.0,
        number(-100, 100),
        "`rician`: the K-factor, line-of-sight power over scattered power.",
        one_of("channel.model", "rician"),
        label="Rician K-factor",
        effect=Effect.LINK,
        closed_forms=False,
        region=always,
    )
    nakagami_m: tuple[float, ...] = user_key(
        (2.0, 2.0),
        per_user(number(0.5, 1e4)),
        "`nakagami`: each user's shape m, from 0.5. 1 is Rayleigh fading, and a larger m fades less.",
        one_of("channel.model", "nakagami"),
        model_that(lambda point: "nakagami" not in CHANNELS.registered, "which a plug-in has replaced"),
        label="Nakagami m",
        effect=Effect.LINK,
        closed_forms=False,
        region=always,
        legend="{label} = {value}",
    )
    angle_deg: tuple[float, ...] = user_key(
        (-20.0, 30.0),
        per_user(number(-180, 180)),
        "Each user's angle from the base station's broadside. Default: evenly spaced from −20° to 30°.",
        model_that(
            lambda point: (
                point.get("channel.model") in ("rician", "cdl")
                or point.get("channel.model") == "tdl"
                and point.get("channel.profile") in ("D", "E")
            ),
            "without a line of sight",
        ),
        label="angle",
        effect=Effect.LINK,
        closed_forms=False,
        region=always,
        default_for=lambda direction, users: tuple(np.linspace(-20, 30, users).round(9).tolist()),
        earlier_default=lambda users: (-20.0, *[30.0] * (users - 1)),
    )
    profile: str = key(
        "A",
        choice((*"ABCDE", *FIXED_SPREADS_NS)),
        "`tdl`, `cdl`: the profile of TR 38.901, `A` to `E`. `D` and `E` have a line of sight. `tdl` also has "
        "`A30`, `B100` and `C300` of TS 38.104, whose delays are fixed.",
        conditions.ofdm,
        label="profile",
        effect=Effect.LINK,
        closed_forms=False,
        region=always,
    )
    delay_spread_ns: float = key(
        100.0,
        number(0, 1e6, usual_most=20_000),
        "`tdl`, `cdl`: the RMS delay spread.",
        conditions.ofdm,
        that(
            lambda point: point.get("channel.profile") not in FIXED_SPREADS_NS, "this channel.profile has fixed delays"
        ),
        label="delay spread",
        effect=Effect.LINK,
        closed_forms=False,
        region=always,
    )
    subcarriers: int = key(
        12,
        count(1, limits.FADES),
        "`tdl`, `cdl`: the number of subcarriers that a codeword spans.",
        conditions.set_by_slot,
        conditions.ofdm,
        label="subcarriers",
        effect=Effect.LINK,
        closed_forms=False,
        region=always,
    )
    subcarrier_spacing_khz: float = key(
        30.0,
        number(0, 1e6, open_low=True),
        "`tdl`, `cdl`, and slots: the subcarrier spacing.",
        lambda point: (conditions.fading if conditions.in_slot(point) else conditions.ofdm)(point),
        label="subcarrier spacing",
        effect=Effect.LINK,
        closed_forms=False,
        region=always,
    )
    subcarriers_per_design: int = key(
        1,
        count(1, limits.FADES),
        "`tdl`, `cdl`, `file`: this many adjacent subcarriers share their precoders and powers. In a slot it is a "
        "multiple of 12, and by default 24.",
        conditions.subcarriers,
        label="subcarriers per design",
        effect=Effect.IMPAIRS_CSIT,
        closed_forms=False,
        region=always,
    )
    speed_kmh: tuple[float, ...] = user_key(
        (3.0, 3.0),
        per_user(number(0, 1e5)),
        "Each user's speed, in a slot and for `csi.tx_age_ms`.",
        conditions.moves,
        conditions.by_speed,
        label="speed",
        effect=Effect.LINK,
        closed_forms=False,
        region=always,
    )
    carrier_ghz: float = key(
        3.5,
        number(0, 1e4, open_low=True),
        "The carrier frequency, for the Doppler shift.",
        conditions.moves,
        conditions.by_speed,
        label="carrier frequency",
        effect=Effect.LINK,
        closed_forms=False,
        region=always,
    )
    doppler_hz: tuple[float, ...] | None = user_key(
        None,
        per_user(number(0, 1e6)),
        "Each user's largest Doppler shift, in place of `speed_kmh` and `carrier_ghz`.",
        conditions.moves,
        label="Doppler shift",
        effect=Effect.LINK,
        closed_forms=False,
        region=always,
    )
    path: str | tuple[str, ...] | None = user_key(
        None,
        _text_or_per_user,
        "`file`: its path, relative to the scenario file; or a list with one for each user.",
        conditions.from_file,
        label="file",
        effect=Effect.FILE_DRAWS,
        closed_forms=False,
        region=always,
    )
    variables: str | tuple[str, ...] = user_key(
        ("H1", "H2"),
        _text_or_per_user,
        "`file`: the name of each user's array, or of one that holds all users.",
        conditions.from_file,
        label="variables",
        effect=Effect.FILE_DRAWS,
        closed_forms=False,
        region=always,
        default_for=lambda direction, users: usual_names(users),
    )
    imaginary: str | tuple[str, ...] | None = user_key(
        None,
        _text_or_per_user,
        "`file`: the names of the imaginary parts, where `variables` names only the real ones.",
        conditions.from_file,
        label="imaginary",
        effect=Effect.FILE_DRAWS,
        closed_forms=False,
        region=always,
    )
    axes: tuple[str, ...] | None = key(
        None,
        several(choice(AXES, _AXIS_SPELLINGS), 8),
        "`file`: the order of the array's axes. Default: inferred from its shape.",
        conditions.recorded,
        label="axes",
        effect=Effect.FILE_DRAWS,
        closed_forms=False,
        region=always,
    )
    pick: tuple[int, ...] | None = user_key(
        None,
        several(count(1, limits.TRIALS), limits.USERS),
        "`file`: which of the file's users to take, counted from 1.",
        conditions.recorded,
        label="pick",
        effect=Effect.FILE_DRAWS,
        closed_forms=False,
        region=always,
    )
    subcarrier_step: int = key(
        1,
        count(1, 10**6),
        "`file`: read only every n-th subcarrier.",
        conditions.recorded,
        conditions.subcarriers,
        label="subcarrier step",
        effect=Effect.FILE_DRAWS,
        closed_forms=False,
        region=always,
    )
    gain: Gain = key(
        "fading",
        choice(get_args(Gain), {"normalized": "normalised"}),
        "`file`: how the entries are scaled: `fading`, `normalised` or `absolute`.",
        conditions.recorded,
        label="gain",
        effect=Effect.LINK,
        closed_forms=False,
        region=always,
    )


@dataclass(frozen=True, kw_only=True)
class CsiSection:
    tx_error: float = key(
        0.0,
        _below_one,
        "The variance of the CSIT error, relative to the mean power of a channel entry.",
        conditions.fading,
        label="CSIT error variance",
        effect=Effect.IMPAIRS_CSIT,
        closed_forms=False,
        region=always,
    )
    rx_error: float = key(
        0.0,
        _below_one,
        "The variance of the CSIR error, in the same unit.",
        conditions.fading,
        that(
            lambda point: point.get("csi.estimator") == "none",
            "with csi.estimator, the pilots decide the receivers' error",
        ),
        label="CSIR error variance",
        effect=Effect.IMPAIRS_CSIR,
        closed_forms=False,
        region=always,
    )
    tx_age_ms: float = key(
        0.0,
        number(0, 1e6),
        "The age of the CSIT, such as a feedback delay. In a slot, its age at the first symbol.",
        model_that(lambda point: point.get("channel.model") in conditions.AGEING_MODELS, "which says nothing of time"),
        that(lambda point: any(point.get("channel.doppler_hz") or [1]), "channel.doppler_hz is 0"),
        that(lambda point: any(conditions.doppler_hz(point)), "channel.speed_kmh is 0"),
        label="age of the CSIT",
        effect=Effect.IMPAIRS_CSIT,
        closed_forms=False,
        region=always,
    )
    estimator: Literal["none", "ls", "lmmse"] = key(
        "none",
        choice(("none", "ls", "lmmse")),
        "`ls` or `lmmse`: the receivers estimate the channel from pilots, in place of `rx_error`.",
        lambda point: None if conditions.in_slot(point) else conditions.fading(point),
        label="estimator",
        effect=Effect.IMPAIRS_CSIR,
        closed_forms=False,
        region=always,
        legend="{value} {label}",
    )
    pilots: int | None = key(
        None,
        count(1, limits.SYMBOLS),
        "Pilot symbols per fade. Default: one per transmit antenna, which is the minimum.",
        conditions.outside_slot("slot.dmrs_symbols sets the pilots"),
        one_of("csi.estimator", "ls", "lmmse"),
        label="pilots",
        effect=Effect.LINK,
        closed_forms=False,
        region=always,
    )
