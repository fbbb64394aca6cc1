"""Telling a credential from a setting, by a variable's name and its value together.

Both mistakes do harm. A missed key reaches a log. A setting that is taken for a key is masked in
what the judge reads, and a change to it makes nothing stale.
"""

import re
from collections.abc import Mapping

_HINT = re.compile(r"KEY|TOKEN|SECRET|PASS|CREDENTIAL|AUTH|(^|_)(PAT|PWD)(_|$)")
_CREDENTIAL = re.compile(
    r"(SECRETS?|_AUTH|PASSWORD|PASSWD|PASSPHRASE|CREDENTIALS?|AUTHORIZATION|TOKEN|_PAT|_PASS|_PWD"
    r"|(API|ACCESS|PRIVATE|SECRET|AUTH|LICEN[SC]E|SIGNING|ENCRYPTION|MASTER)_?KEYS?)(_?\d+)?$"
)
# These keys and tokens are parts of data, or of a model's vocabulary.
_DATA_TERM = re.compile(
    r"(^|_)((SORT|PRIMARY|FOREIGN|PARTITION|CACHE|PROJECT|ISSUE|GROUP|INDEX|HOT|PUBLIC)_?KEYS?"
    r"|(MAX|MIN|PER|STOP|START|END|EOS|BOS|PAD|SEP|UNK|MASK)_TOKEN)$"
)
# A name with such an ending says something about a credential, and does not hold one.
_ABOUT = re.compile(
    r"_(MODE|TYPE|KIND|METHOD|SCHEME|PROVIDER|NAME|FIELD|COLUMN|FORMAT|POLICY|FILE|PATH|DIR|URL"
    r"|HOST|DOMAIN|USER|USERNAME|EMAIL|SCOPES?|LENGTH|LIMIT|BUDGET|COUNT|TTL|ALGORITHM|STRATEGY)$"
)
_CREDENTIAL_WORD = re.compile(r"(^|_)(SECRET|PASSWORD|PASSWD|TOKEN|APIKEY|API_KEY)_|(^|_)KEY$")
_SWITCH = re.compile(r"true|false|yes|no|on|off|none|0|1", re.IGNORECASE)
_ADDRESS_PASSWORD = re.compile(r"\w+://[^/:@]*:([^/@]+)@")
_UUID = re.compile(r"[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}", re.IGNORECASE)
_SHORTEST_KEY = 16


def is_secret(name: str, value: str) -> bool:
    """Whether a variable holds a credential. A name that only hints at one proves nothing."""
    name = name.upper().replace("-", "_")
    if not _HINT.search(name) or _SWITCH.fullmatch(value):
        return False
    if _DATA_TERM.search(name) or _ABOUT.search(name):
        return _looks_random(value)
    if _CREDENTIAL.search(name):
        return True
    one_long_word = len(value) >= _SHORTEST_KEY and " " not in value
    return _looks_random(value) or (one_long_word and bool(_CREDENTIAL_WORD.search(name)))


def is_passed_secret(name: str, value: str) -> bool:
    """The same for a variable that is passed on by name, which is how users hand over keys."""
    return is_secret(name, value) or ("/" not in value and _looks_random(value))


def secrets_among(variables: Mapping[str, str]) -> list[str]:
    """The values that are credentials, and the passwords in addresses."""
    named = [value for name, value in variables.items() if is_secret(name, value)]
    passwords = (_ADDRESS_PASSWORD.match(value) for value in variables.values())
    return named + [match[1] for match in passwords if match]


def passed_secrets(variables: Mapping[str, str]) -> list[str]:
    """As `secrets_among`, for variables that were passed on by name."""
    opaque = [value for name, value in variables.items() if is_passed_secret(name, value)]
    return secrets_among(variables) + opaque


def is_header_secret(header: str, value: str) -> bool:
    """Whether a value that is sent in an HTTP header is a credential."""
    is_named = re.search("COOKIE|SESSION|SIGNATURE|BEARER|JWT|ACCESS.CODE", header.upper())
    return bool(is_named) or is_secret(header, value) or _looks_random(value)


def without_credentials(address: str) -> str:
    """An address without its user, password and query, any of which may hold a key."""
    scheme, separator, rest = address.partition("?")[0].rpartition("://")
    host, slash, path = rest.partition("/")
    return f"{scheme}{separator}{host.rpartition('@')[2]}{slash}{path}"


def _looks_random(value: str) -> bool:
    """Whether a value reads as generated text, and not as words, a date, a path or a model's id."""
    value = re.sub(r"^(Bearer|Basic|Token) ", "", value, flags=re.IGNORECASE)
    if len(value) < _SHORTEST_KEY or " " in value or re.match(r"[~.]*/|\w+://", value):
        return False
    runs = re.findall(r"[A-Za-z0-9]{10,}", value)
    return bool(_UUID.search(value)) or any(map(_is_jumbled, runs))


def _is_jumbled(run: str) -> bool:
    """Whether some letters and digits are no word, and no words in camel case either."""
    breaks = len(re.findall(r"\d|[a-z](?=[A-Z])", run))
    return breaks * 4 >= len(run) or max(map(len, re.findall("[a-z]+|[A-Z]+|.", run))) >= 24
