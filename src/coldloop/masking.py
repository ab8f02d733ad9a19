"""Keeping passwords and tokens out of messages, tables and records."""

import re
from typing import Any

MASK = "***"

_PASSWORD_NAME = (
    r"(?:[\w-]{0,40}(?:pass(?:word|wd|phrase|code)?|pwd|secret|credentials?)"
    r"|(?:[\w-]{0,40}[_-])?(?:pw|psk))"
)
_TOKEN_NAME = r"(?:[\w-]{0,40}(?:token|apikey)|(?:[\w-]{0,40}[_-])?(?:key|auth|authorization))"
# An address that has been parsed and written again has its stray separators percent-encoded.
_OPTION = r"(?i)((?:[?&;]|%3F|%26|%3B){name}(?:=|%3D))"
_PASSWORD_KEY = _OPTION.format(name=_PASSWORD_NAME)
_END_OF_ADDRESS = r"[:,;'\"]*(?:\s|$)"
# People choose passwords such as a&b=c, so nothing after one can be told from its tail.
_PASSWORD_OPTION = re.compile(rf"{_PASSWORD_KEY}\S*?(?={_END_OF_ADDRESS})")
_TOKEN_OPTION = re.compile(
    rf"{_OPTION.format(name=_TOKEN_NAME)}\S*?(?=&[\w.-]{{1,80}}=|{_END_OF_ADDRESS})"
)
_SCHEME = re.compile(r"[^:]*://")
_FILE_PATH = re.compile(r"['\"(]?(?:/|[A-Za-z]:\\)")


def mask_secrets(text: str) -> str:
    """The text with the secrets of its addresses masked: `user:SECRET@host` and `&pass=SECRET`.

    A password is masked to the end of its address, and a token up to the next option.
    """
    # Options come first, because an @ in one would pass for the end of a login.
    for option in (_PASSWORD_OPTION, _TOKEN_OPTION):
        text = option.sub(rf"\1{MASK}", text)
    if "@" in text:
        text = re.sub(r"\S+", lambda word: _mask_login(word[0]), text)
    return text


def mask_value(text: str) -> str:
    """As `mask_secrets`, for one argument or config value, in which a password may hold spaces."""
    text = re.sub(rf"(?s){_PASSWORD_KEY}.*", rf"\1{MASK}", text)
    return _mask_login(mask_secrets(text))


def mask_addresses(value: Any) -> Any:
    """A copy of a config's table in which the value of every key `address` is masked."""
    if isinstance(value, list):
        return [mask_addresses(item) for item in value]
    if not isinstance(value, dict):
        return value
    table = {key: mask_addresses(item) for key, item in value.items()}
    if isinstance(table.get("address"), str):
        table["address"] = mask_value(table["address"])
    return table


def is_secret_name(name: str) -> bool:
    """Whether a key of this name would hold a secret. `password_env` only says where one is."""
    return re.fullmatch(f"{_PASSWORD_NAME}|{_TOKEN_NAME}", name, re.IGNORECASE) is not None


def _mask_login(word: str) -> str:
    login, _, host = word.rpartition("@")
    if ":" not in login or _FILE_PATH.match(login):
        return word
    scheme = _SCHEME.match(login)
    return f"{scheme[0] if scheme else ''}{MASK}@{host}"
