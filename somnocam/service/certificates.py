"""When the service uses TLS, and the certificate that it makes or is given."""

import ipaddress
import ssl
from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from somnocam.errors import InputError
from somnocam.storage.atomic import atomic_file

# Apple's devices refuse over 825 days, and a certificate that lacks alternative names or the
# purpose "server authentication". Firefox refuses one that is marked as an authority.
_LIFETIME = timedelta(days=397)
_RENEWAL_MARGIN = timedelta(days=30)
_CLOCK_SLACK = timedelta(days=1)


@dataclass(frozen=True)
class Certificate:
    """The PEM files of a certificate and of its private key, which may be one file."""

    path: Path
    key_path: Path

    def check(self) -> None:
        """Raise an `InputError` unless a server can use the two files."""
        for path in (self.path, self.key_path):
            try:
                path.open("rb").close()
            except OSError as error:
                raise InputError(f"{path}: cannot be read ({error.strerror}).") from error
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        try:
            context.load_cert_chain(self.path, self.key_path, password="")
        except ssl.SSLError as error:
            raise InputError(
                f"{self.path}: cannot be used with the key in {self.key_path}. Give a certificate "
                "(--certificate) and its own private key (--key), as PEM without a password."
            ) from error

    def read(self) -> x509.Certificate:
        """Return the parsed certificate."""
        return x509.load_pem_x509_certificate(self.path.read_bytes())

    def fingerprint(self) -> str:
        """Return the SHA-256 fingerprint, which browsers show too."""
        return self.read().fingerprint(hashes.SHA256()).hex(":").upper()


def is_loopback(address: str) -> bool:
    """Return whether only this computer can reach a socket that is bound to this IP address."""
    return ipaddress.ip_address(address).is_loopback


def own_certificate(folder: Path, hosts: Collection[str]) -> Certificate:
    """Return the self-signed certificate in `folder`, for these names and IP addresses.

    Browsers warn of each new one, so one is made only if the last cannot be used.
    """
    certificate = Certificate(folder / "certificate.pem", folder / "key.pem")
    names = list(dict.fromkeys(_alternative_name(host) for host in hosts))
    with suppress(InputError):
        certificate.check()
        if _is_current_and_covers(certificate.read(), names):
            return certificate
    key = ec.generate_private_key(ec.SECP256R1())
    pem = serialization.Encoding.PEM
    with atomic_file(certificate.key_path) as draft:
        draft.touch(0o600)
        draft.write_bytes(
            key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
        )
    with atomic_file(certificate.path) as draft:
        draft.write_bytes(_sign_certificate(key, names).public_bytes(pem))
    return certificate


def _alternative_name(host: str) -> x509.GeneralName:
    """Return a host's name or IP address as a certificate lists it."""
    with suppress(ValueError):
        return x509.IPAddress(ipaddress.ip_address(host.partition("%")[0]))
    try:
        return x509.DNSName(host.lower().encode("idna").decode())
    except ValueError as error:
        raise InputError(f"{host}: is not a host name.") from error


def _is_current_and_covers(certificate: x509.Certificate, names: list[x509.GeneralName]) -> bool:
    """Return whether a certificate is valid now, is not due for renewal, and has these names."""
    covered = certificate.extensions.get_extension_for_class(x509.SubjectAlternativeName).value
    renewal = certificate.not_valid_after_utc - _RENEWAL_MARGIN
    is_current = certificate.not_valid_before_utc <= datetime.now(UTC) < renewal
    return is_current and set(names) <= set(covered)


def _sign_certificate(
    key: ec.EllipticCurvePrivateKey, names: list[x509.GeneralName]
) -> x509.Certificate:
    subject = x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, "somnocam")])
    start = datetime.now(UTC) - _CLOCK_SLACK
    return (
        x509.CertificateBuilder()
        .subject_name(subject)
        .issuer_name(subject)
        .public_key(key.public_key())
        .serial_number(x509.random_serial_number())
        .not_valid_before(start)
        .not_valid_after(start + _LIFETIME)
        .add_extension(x509.SubjectAlternativeName(names), critical=False)
        .add_extension(x509.BasicConstraints(ca=False, path_length=None), critical=True)
        .add_extension(x509.ExtendedKeyUsage([ExtendedKeyUsageOID.SERVER_AUTH]), critical=False)
        .add_extension(x509.SubjectKeyIdentifier.from_public_key(key.public_key()), critical=False)
        .sign(key, hashes.SHA256())
    )
