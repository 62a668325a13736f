"""HTTP transfers that survive a poor connection: retried, resumed and checked by size."""

import email.utils
import re
import shutil
import time
from collections.abc import Callable
from importlib import metadata
from pathlib import Path
from typing import Any, TypeVar

import requests
from tqdm import tqdm

ATTEMPTS = 8  # in a row that gain no byte
ATTEMPTS_UNANSWERED = 3  # a machine with no network should learn so in seconds
LONGEST_WAIT = 600  # seconds; a server that asks for more is left alone
TIMEOUT = (10, 60)  # seconds to connect, and of silence during a transfer
CHUNK = 2**18

Result = TypeVar("Result")


class _TransientError(Exception):
    """A failure that another attempt may not meet, with the wait that the server asked for."""

    def __init__(self, cause: str, wait: float | None = None) -> None:
        super().__init__(cause)
        self.wait = wait


def download(url: str, part: Path, size: int) -> None:
    """Fill `part` with the `size` bytes at `url`, going on from what it already holds."""

    def held() -> int:
        return part.stat().st_size if part.exists() else 0

    if held() > size:
        part.unlink()
    if shutil.disk_usage(part.parent).free < size - held():
        raise OSError(
            f"{part.parent} has no room for {(size - held()) / 1e6:,.0f} MB. Free some space, or "
            "point SPHEREFLOW_DATA_DIR at another disk."
        )
    if held() < size:
        with tqdm(desc=part.stem, total=size, initial=held(), unit="B", unit_scale=True) as bar:
            _persist(url, lambda: _transfer(url, part, held(), size, bar), held)


def get_json(url: str) -> Any:
    """The JSON document at `url`."""

    def attempt() -> Any:
        with _get(url, {"Accept": "application/json"}) as response:
            _check_status(response)
            try:
                return response.json()
            except ValueError:
                raise _not_the_file(url, "something that is not JSON") from None

    return _persist(url, attempt, lambda: 0)


def _persist(url: str, attempt: Callable[[], Result], progress: Callable[[], int]) -> Result:
    failures, furthest, answered = 0, progress(), False
    while True:
        try:
            return attempt()
        except _TransientError as error:
            cause, wait, answered = str(error), error.wait, True
        except requests.exceptions.ChunkedEncodingError:
            cause, wait, answered = "the connection broke", None, True
        except requests.RequestException as error:
            cause, wait = f"no connection ({type(error).__name__})", None
        if progress() > furthest:
            failures, furthest, answered = 0, progress(), True
        failures += 1
        if wait is not None and wait > LONGEST_WAIT:
            raise OSError(
                f"{url} asks for a pause of {wait / 60:.0f} minutes ({cause}). Try again then."
            )
        if failures >= (ATTEMPTS if answered else ATTEMPTS_UNANSWERED):
            kept = " What has arrived is kept, and the download will resume." if progress() else ""
            raise OSError(
                f"{url} could not be downloaded in {failures} attempts: {cause}. "
                f"Check the network and try again.{kept}"
            )
        time.sleep(2 ** (failures - 1) if wait is None else wait)


def _transfer(url: str, part: Path, start: int, size: int, bar: tqdm) -> None:
    # Byte ranges count the bytes as sent, so they must not be compressed on the way.
    headers = {"Accept-Encoding": "identity"} | ({"Range": f"bytes={start}-"} if start else {})
    with _get(url, headers) as response:
        if response.status_code == 416 and start:
            part.unlink()
            raise _TransientError("the server would not resume")
        _check_status(response)
        start = _checked_start(url, response, start, size)
        bar.update(start - bar.n)
        with part.open("ab" if start else "wb") as file:
            for chunk in response.iter_content(CHUNK):
                if file.tell() == 0 and chunk.lstrip().lower().startswith((b"<!doctype", b"<html")):
                    raise _not_the_file(url, "a web page")
                if file.tell() + len(chunk) > size:
                    file.truncate(0)
                    raise _not_the_file(url, f"more than the file's {size:,} bytes")
                file.write(chunk)
                bar.update(len(chunk))
            if file.tell() < size:
                raise _TransientError("the transfer ended early")


def _checked_start(url: str, response: requests.Response, start: int, size: int) -> int:
    """Where in the file the body begins, once the headers show that it is the file."""
    headers = response.headers
    if "html" in headers.get("Content-Type", "").lower():
        raise _not_the_file(url, "a web page")
    if response.status_code == 206:
        span = re.fullmatch(r"bytes (\d+)-\d+/(\d+|\*)", headers.get("Content-Range", "").strip())
        if not span or int(span[1]) != start or span[2] not in (str(size), "*"):
            raise _not_the_file(url, f"another range than bytes {start:,} to {size:,}")
        return start
    length = headers.get("Content-Length", "")
    if length.isdecimal() and int(length) != size and "Content-Encoding" not in headers:
        raise _not_the_file(url, f"{int(length):,} bytes in place of {size:,}")
    return 0  # A server may ignore the range and send everything.


def _get(url: str, headers: dict[str, str]) -> requests.Response:
    version = metadata.version("sphereflow")
    # Zenodo turns away the User-Agent that requests sends by default.
    agent = {"User-Agent": f"sphereflow/{version} (executable book on cell motion)"}
    return requests.get(url, headers=agent | headers, stream=True, timeout=TIMEOUT)


def _check_status(response: requests.Response) -> None:
    status = response.status_code
    if status in (200, 206):
        return
    cause, wait = f"status {status} {response.reason}", _retry_after(response)
    if status in (408, 429) or status >= 500 or wait is not None:
        raise _TransientError(cause, wait)
    raise OSError(
        f"{response.url} answered with {cause}. Try again later, or fetch the file in a browser "
        "and put it in the folder that SPHEREFLOW_DATA_DIR names."
    )


def _retry_after(response: requests.Response) -> float | None:
    """The header Retry-After, which is a number of seconds or a date, in seconds."""
    value = response.headers.get("Retry-After", "").strip()
    if value.isdecimal():
        return float(value)
    date = email.utils.parsedate_tz(value)
    return None if date is None else max(0.0, email.utils.mktime_tz(date) - time.time())


def _not_the_file(url: str, what: str) -> OSError:
    return OSError(
        f"{url} sent {what}, which was discarded. If this network has a login page, log in; "
        "otherwise try again later."
    )
