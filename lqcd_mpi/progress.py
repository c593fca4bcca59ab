"""Internal: the progress bar of the commands and of the API."""

import contextlib
import sys
from collections.abc import Callable, Iterator

_LAYOUT = "{desc} {percentage:3.0f}%|{bar}| {elapsed}{postfix}"


@contextlib.contextmanager
def progress_bar(title: str, is_shown: bool) -> Iterator[Callable[[float, str], None]]:
    """Gives a function to call with the fraction done and a remark. It suits notebooks too."""
    if not is_shown:
        yield lambda _fraction, _remark: None
        return
    from tqdm.auto import tqdm  # It is slow to import.

    look = {"bar_format": _LAYOUT, "leave": False, "miniters": 0}
    with tqdm(total=1, desc=title, file=sys.stdout, **look) as bar:

        def draw(fraction: float, remark: str) -> None:
            bar.set_postfix_str(remark, refresh=False)
            bar.update(min(max(fraction, 0), 1) - bar.n)

        yield draw
