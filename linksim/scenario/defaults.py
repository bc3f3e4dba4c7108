"""Defaults that follow other keys. The plots read them too, so this module imports nothing."""


def default_cancellation(with_harq: bool) -> str:
    """Under HARQ, a wrong word that was subtracted would leave confident, wrong LLRs in the soft buffers."""
    return "crc" if with_harq else "hard"
