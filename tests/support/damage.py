"""Seeded damage to requests and files."""

import io
import json
import re
import zipfile

FINITE_NUMBERS = [0.0, -1.0, 1e-9, 1e-300, 0.5, 3.0, 1e9, 1e15, -1e15, 1e300]
NUMBERS = [*FINITE_NUMBERS, float("nan"), float("inf")]
COUNTS = [0, 1, 2, 7, 1000, 2**31 - 1]
IDS = ["", "b0", "b2", "l0", "p0", "p3", "j1", "nope", "\0", "2027-03-01"]
METHODS = ["auto", "fuzzy-pso", "ga", "ipso", "abc", "qabc", "nope"]
PUNCTUATION = ["", ",", '"', "\n", ";", ":", "=", "(", "]", "[]", "{}", "\0", "é"]
WORDS = ["-1", "0", "1e999", "1e-300", "9" * 30, "9" * 5000, "1/0", "nan", "null", "true"]
JSON_VALUES = [None, True, "", "text", "\ud800", [], [[]], [1, 2], {}, {"a": 1}, 10**400, *NUMBERS]


def damage_message(message, rng):
    """Change one field, at any depth. Fields that are set are twice as likely as the others."""
    set_fields = [field for field, _ in message.ListFields()]
    field = rng.choice([*message.DESCRIPTOR.fields, *set_fields])
    value = getattr(message, field.name)
    if field.is_repeated and value and rng.random() < 0.2:
        del value[rng.randrange(len(value))]
    elif field.message_type and field.is_repeated:
        if not value:
            value.add()
        elif rng.random() < 0.15:
            value.append(rng.choice(value))
        damage_message(rng.choice(value), rng)
    elif field.message_type:
        damage_message(value, rng)
    elif field.is_repeated:
        value.append(_value_for(field, rng))
    else:
        setattr(message, field.name, _value_for(field, rng))


def damage_number(message, rng):
    """Give an extreme value to one real number of a message, or of a message that it holds."""
    owners_by_field = {}
    for owner in _messages_in(message):
        for field in owner.DESCRIPTOR.fields:
            if field.type == field.TYPE_DOUBLE and not field.is_repeated:
                owners_by_field.setdefault(field, []).append(owner)
    field = rng.choice(list(owners_by_field))
    setattr(rng.choice(owners_by_field[field]), field.name, rng.choice(FINITE_NUMBERS))


def _messages_in(message):
    yield message
    for field, value in message.ListFields():
        if field.message_type:
            for inner in value if field.is_repeated else [value]:
                yield from _messages_in(inner)


def _value_for(field, rng):
    if field.name == "method":
        return rng.choice(METHODS)
    values_by_type = {
        field.TYPE_DOUBLE: NUMBERS,
        field.TYPE_STRING: IDS,
        field.TYPE_BOOL: [True, False],
        field.TYPE_BYTES: [b"x" * 8],
    }
    return rng.choice(values_by_type.get(field.type, COUNTS))


def damage_file(content, rng):
    """Return a file with one fault: in a member of an archive, in a JSON value, or in its text."""
    if zipfile.is_zipfile(io.BytesIO(content)):
        return _damage_archive(content, rng)
    text = content.decode(errors="replace")
    if _is_json_container(text) and rng.random() < 0.8:
        return json.dumps(_damage_json(json.loads(text), rng)).encode()
    return _damage_text(text, rng).encode()


def _damage_text(text, rng):
    tokens = re.findall(r"[\w.]+|.", text, re.DOTALL) or [""]
    positions = range(len(tokens))
    if rng.random() < 0.5:
        positions = [position for position in positions if tokens[position][:1].isalnum()] or [0]
    tokens[rng.choice(positions)] = rng.choice([*PUNCTUATION, *WORDS, *rng.choices(tokens, k=4)])
    return "".join(tokens)


def _is_json_container(text):
    try:
        return isinstance(json.loads(text), dict | list)
    except ValueError:
        return False


def _damage_json(value, rng):
    """Replace or drop one value, also inside the JSON that pandapower keeps in strings."""
    if isinstance(value, str) and _is_json_container(value) and rng.random() < 0.95:
        return json.dumps(_damage_json(json.loads(value), rng))
    if not isinstance(value, dict | list) or not value or rng.random() < 0.05:
        return rng.choice(JSON_VALUES)
    keys = list(value) if isinstance(value, dict) else list(range(len(value)))
    (key,) = rng.choices(keys, weights=[len(str(value[key])) ** 0.75 + 1 for key in keys])
    if rng.random() < 0.04:
        del value[key]
    else:
        value[key] = _damage_json(value[key], rng)
    return value


def _damage_archive(content, rng):
    if rng.random() < 0.25:
        position = rng.randrange(len(content))
        return content[:position] + bytes([rng.randrange(256)]) + content[position + 1 :]
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            members = {name: archive.read(name) for name in archive.namelist()}
    except Exception:  # it is damaged enough already
        return content
    names = [name for name in members if "theme" not in name]
    name = rng.choice(names)
    members[name] = _damage_text(members[name].decode(errors="replace"), rng).encode()
    return zipped(members)


def zipped(members):
    """Return a zip archive of these contents, by name."""
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        for name, member in members.items():
            archive.writestr(zipfile.ZipInfo(name), member, zipfile.ZIP_DEFLATED)
    return content.getvalue()
