"""Talking to the hospital's server, as the gateway and a clinician both do."""

from typing import Any
from urllib.parse import urlsplit

import requests

from apnealab.errors import ApnealabError

LOOPBACK = ("localhost", "127.0.0.1", "::1")
TIMEOUT_S = 60


class Hospital:
    """A connection to the hospital's server, under one token."""

    def __init__(self, url: str, token: str) -> None:
        try:
            parts = urlsplit(url)
        except ValueError as error:
            raise ApnealabError(f"{url}: is no URL ({error})") from error
        on_this_computer = parts.scheme == "http" and parts.hostname in LOOPBACK
        if parts.scheme != "https" and not on_this_computer:
            raise ApnealabError(f"{url}: the server's address must start with https://, unless it is on this computer")
        if not (token.isascii() and token.isalnum()):
            raise ApnealabError(f"{url}: the token for this server holds other signs than letters and digits")
        self.url = url.rstrip("/")
        self._session = requests.Session()
        self._session.trust_env = parts.scheme == "https"  # a proxy must not see a token in the clear
        self._session.headers["Authorization"] = f"Bearer {token}"

    def close(self) -> None:
        self._session.close()

    def send(self, method: str, path: str, **options: Any) -> requests.Response:
        """Send a request, and return the answer. Any answer but 200 is an error."""
        try:
            answer = self._session.request(method, self.url + path, timeout=TIMEOUT_S, allow_redirects=False, **options)
        except requests.RequestException as error:
            raise ApnealabError(f"{self.url}: gives no answer ({type(error).__name__})") from error
        if answer.status_code != 200:
            raise ApnealabError(f"{self.url}: answers {answer.status_code}: {_reason(answer)}")
        return answer

    def ask(self, method: str, path: str, **options: Any) -> Any:
        """Send a request, and return its answer's JSON."""
        try:
            return self.send(method, path, **options).json()
        except requests.JSONDecodeError as error:
            raise ApnealabError(f"{self.url}: does not answer as `apnealab clinic serve` does") from error


def _reason(answer: requests.Response) -> str:
    try:
        return str(answer.json()["detail"])
    except (ValueError, KeyError, TypeError):
        return answer.reason
