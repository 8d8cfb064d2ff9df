"""One reading of CUADRE_REDIS_URL for both clients: redis-py and Celery each document forms that the other refuses."""

import re
import ssl
from dataclasses import dataclass
from typing import Any
from urllib.parse import quote

from redis.connection import SSLConnection, parse_url

from contracts.errors import UsageError

_FORM = "CUADRE_REDIS_URL is not an address like redis://host:6379/0"
_PLACE = ("host", "port", "path", "db", "username", "password", "connection_class")
_TUNING = ("socket_timeout", "socket_connect_timeout", "health_check_interval", "retry_on_timeout", "client_name")
_TLS = ("ssl_cert_reqs", "ssl_check_hostname", "ssl_ca_certs", "ssl_ca_path", "ssl_certfile", "ssl_keyfile")
_CHECKS = {"required": ssl.CERT_REQUIRED, "optional": ssl.CERT_OPTIONAL, "none": ssl.CERT_NONE}
_SOCKET_SECONDS = 5


@dataclass(frozen=True)
class RedisAddress:
    options: dict[str, Any]  # of redis-py's connection pool

    @classmethod
    def of(cls, url: str) -> "RedisAddress":
        """Over TLS the certificate and its host name are verified, unless the address itself says otherwise."""
        try:
            given = parse_url(re.sub(r"^(redis\+)?socket://", "unix://", url))  # type: ignore[no-untyped-call]
            given["db"] = int(given.pop("virtual_host", given.get("db", 0)))
        except ValueError:
            raise UsageError(_FORM) from None
        is_tls = given.get("connection_class") is SSLConnection
        known = [*_TUNING, *_TLS] if is_tls else [*_TUNING]
        if "path" not in given:
            known.append("socket_keepalive")
        if unknown := sorted(set(given) - {*_PLACE, *known}):
            raise UsageError(f"CUADRE_REDIS_URL has the option {unknown[0]}; it can have db, {', '.join(known)}")
        if is_tls:
            check = given.get("ssl_cert_reqs", "required").lower().removeprefix("cert_")
            if check not in _CHECKS:
                raise UsageError("in CUADRE_REDIS_URL, ssl_cert_reqs is required, optional or none")
            given["ssl_cert_reqs"] = _CHECKS[check]
            given["ssl_check_hostname"] = check != "none" and given.get("ssl_check_hostname", True)
        return cls({"socket_timeout": _SOCKET_SECONDS, "socket_connect_timeout": _SOCKET_SECONDS} | given)

    @property
    def celery_url(self) -> str:
        user, password = (quote(self.options.get(name, ""), safe="") for name in ("username", "password"))
        credentials = f"{user}:{password}@" if user or password else ""
        if "path" in self.options:
            return f"redis+socket://{credentials}{quote(self.options['path'])}?virtual_host={self.options['db']}"
        host = self.options.get("host", "localhost")
        place = f"[{host}]" if ":" in host else host
        return f"redis://{credentials}{place}:{self.options.get('port', 6379)}/{self.options['db']}"

    @property
    def celery_tls(self) -> dict[str, Any] | None:
        return {name: self.options[name] for name in _TLS if name in self.options} or None

    @property
    def celery_tuning(self) -> dict[str, Any]:
        return {name: self.options[name] for name in (*_TUNING, "socket_keepalive") if name in self.options}
