"""Small edits of an XMP packet, which leave all its other bytes as they are.

A property is written as an attribute or as an element, under any prefix that is bound to its namespace.
"""

import re

_TIFF = b"http://ns.adobe.com/tiff/1.0/"
_MAX_PREFIXES = 4  # one is usual; each costs a pass over the packet


def orientation(xmp: bytes) -> int | None:
    """The orientation from 1 to 8, if the packet gives one.

    >>> orientation(b'<a tiff:Orientation="6"/>'), orientation(b"<tiff:Orientation>3</tiff:Orientation>")
    (6, 3)
    """
    found = _orientation(xmp).search(xmp)
    return int(found[2]) if found else None


def reset_orientation(xmp: bytes) -> bytes:
    return _orientation(xmp).sub(rb"\g<1>1", xmp)


def without(xmp: bytes, namespace: bytes, names: bytes = rb"\w+") -> bytes:
    """Remove the properties of a namespace whose `names` match, and its declaration if nothing uses it any more.

    >>> without(b'<a xmlns:n="urn:n" n:x="1" b="2"><n:y><c/></n:y></a>', b"urn:n")
    b'<a b="2"></a>'
    """
    for prefix in _prefixes(xmp, namespace):
        name = rb"%s:(?:%s)" % (re.escape(prefix), names)
        xmp = re.sub(rb"""\s%s\s*=\s*("[^"<]*"|'[^'<]*')""" % name, b"", xmp)
        xmp = re.sub(rb"<%s(\s[^<>]*)?/>" % name, b"", xmp)
        xmp = re.sub(rb"<(%s)[\s>].*?</\1\s*>" % name, b"", xmp, flags=re.DOTALL)
        if not re.search(rb"[\s<]%s:" % re.escape(prefix), xmp):
            xmp = re.sub(rb"""\sxmlns:%s\s*=\s*["'][^"']*["']""" % re.escape(prefix), b"", xmp)
    return xmp


def _orientation(xmp: bytes) -> re.Pattern[bytes]:
    prefixes = b"|".join(map(re.escape, [b"tiff", *_prefixes(xmp, _TIFF)]))
    return re.compile(rb"""([\s<](?:%s):Orientation(?:\s*=\s*["']|(?:\s[^<>]{0,200})?>)\s*)([1-8])\b""" % prefixes)


def _prefixes(xmp: bytes, namespace: bytes) -> list[bytes]:
    declared = re.findall(rb"""xmlns:([\w.-]{1,100})\s*=\s*["']%s["']""" % re.escape(namespace), xmp)
    return list(dict.fromkeys(declared))[:_MAX_PREFIXES]
