"""How results show at a prompt and in a notebook."""

import html


class Shown:
    """A result whose `str` is its short answer, which a prompt and a notebook show too.

    A dataclass that inherits it needs ``repr=False``.
    """

    def __repr__(self) -> str:
        return str(self)

    def __str__(self) -> str:
        raise NotImplementedError

    def _repr_html_(self) -> str:
        finding, _, rest = (html.escape(part) for part in str(self).partition("\n"))
        return f'<div><p><b>{finding}</b></p><pre style="white-space:pre-wrap">{rest}</pre></div>'
