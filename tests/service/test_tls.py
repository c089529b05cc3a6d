"""TLS and pairing. The servers listen on loopback, and one is told that this is a network."""

import ipaddress
import ssl
from datetime import timedelta
from pathlib import Path
from unittest import mock

import cv2
import httpx
import numpy as np
import pytest
from cryptography import x509
from playwright.sync_api import expect

from somnocam import InputError
from somnocam.cli.serve import print_links
from somnocam.service import certificates
from somnocam.service.certificates import Certificate, is_loopback, own_certificate
from somnocam.service.server import SignInLinks
from tests.commands import run
from tests.service.quick import QuickServer


class OnANetwork(QuickServer):
    def start(self):
        with mock.patch("somnocam.service.server.is_loopback", return_value=False):
            super().start()
        self.fingerprint = self.printed[-3].strip()
        self.pairing = self.printed[-1].strip()

    def trusted(self):
        return ssl.create_default_context(cafile=self.folder / ".somnocam-service/certificate.pem")


class WithItsOwnCertificate(QuickServer):
    def trusted(self):
        return ssl.create_default_context(cafile=self.folder.parent / "certificate.pem")


def test_only_a_loopback_address_goes_without_tls():
    assert all(map(is_loopback, ["127.0.0.1", "127.0.1.1", "::1"]))
    assert not any(map(is_loopback, ["0.0.0.0", "::", "192.0.2.7", "2001:db8::7", "fe80::1%eth0"]))


@pytest.mark.slow
def test_on_a_network_it_speaks_only_tls_and_the_code_pairs_one_phone(new_page, tmp_path):
    with OnANetwork(tmp_path) as server:
        assert server.url.startswith("https://")
        assert server.owner.get("/me").json()["name"] == "owner"
        with pytest.raises(httpx.TransportError):
            httpx.get(f"http://127.0.0.1:{server.port}/healthz", trust_env=False)
        code = server.pairing.partition("=")[2]
        assert server.clients["nobody"].get("/me", params={"token": code}).status_code == 401

        phone = new_page(390, 844, ignore_https_errors=True)
        phone.goto(server.pairing)
        expect(phone.locator("#drop")).to_be_visible()
        assert [cookie["secure"] for cookie in phone.context.cookies()] == [True]
        assert server.clients["nobody"].get(server.pairing).status_code == 401

        used = server.pairing
        fingerprint = server.fingerprint
        server.crash_and_restart()
        assert server.fingerprint == fingerprint
        assert server.clients["nobody"].get(used).status_code == 401
        phone.goto(server.url)
        expect(phone.locator("#drop")).to_be_visible()
    assert (tmp_path / ".somnocam-service/key.pem").stat().st_mode & 0o077 == 0


def test_a_given_certificate_is_used(tmp_path):
    given = own_certificate(tmp_path, ["127.0.0.1"])
    flags = "--certificate", str(given.path), "--key", str(given.key_path)
    with WithItsOwnCertificate(tmp_path / "nights", flags=flags) as server:
        assert server.url.startswith("https://")
        assert server.owner.get("/me").status_code == 200


def test_a_certificate_that_cannot_be_used_is_named(tmp_path):
    first = own_certificate(tmp_path / "first", ["localhost"])
    second = own_certificate(tmp_path / "second", ["localhost"])
    for key, problem in [(second.key_path, "cannot be used"), (tmp_path / "no", "cannot be read")]:
        with pytest.raises(InputError, match=problem):
            Certificate(first.path, key).check()
    assert "needs its certificate" in run("serve", tmp_path, "--key", first.key_path).stderr


def test_the_certificate_meets_the_rules_of_phones(tmp_path):
    made = own_certificate(tmp_path, ["192.0.2.7", "Büro.example"]).read()
    extension = made.extensions.get_extension_for_class
    assert list(extension(x509.SubjectAlternativeName).value) == [
        x509.IPAddress(ipaddress.ip_address("192.0.2.7")),
        x509.DNSName("xn--bro-hoa.example"),
    ]
    assert x509.ExtendedKeyUsageOID.SERVER_AUTH in extension(x509.ExtendedKeyUsage).value
    assert not extension(x509.BasicConstraints).value.ca
    assert made.not_valid_after_utc - made.not_valid_before_utc <= timedelta(days=825)
    assert made.signature_hash_algorithm.name == "sha256"


def test_the_certificate_is_kept_until_it_no_longer_serves(tmp_path, monkeypatch):
    def fingerprint(*hosts):
        return own_certificate(tmp_path, hosts).fingerprint()

    seen = [fingerprint("192.0.2.7", "localhost")]
    assert fingerprint("192.0.2.7") == seen[0]
    seen.append(fingerprint("192.0.2.8"))
    (tmp_path / "key.pem").write_text("spoiled")
    monkeypatch.setattr(certificates, "_LIFETIME", timedelta(days=10))
    seen.append(fingerprint("192.0.2.8"))
    seen.append(fingerprint("192.0.2.8"))  # the one before is about to expire
    assert len(set(seen)) == 4


def test_the_square_code_holds_the_pairing_link(capsys, monkeypatch):
    monkeypatch.setattr("sys.stdout.isatty", lambda: True)
    pairing = f"https://192.0.2.7:8420/?pair={'5f' * 16}"
    print_links(
        Path("nights"), SignInLinks({"owner": "https://192.0.2.7:8420/?token=a"}, pairing, None)
    )
    lines = [line for line in capsys.readouterr().out.splitlines() if "█" in line or "▀" in line]
    halves = [[c in blocks for c in line] for line in lines for blocks in ("█▀", "█▄")]
    picture = np.pad(np.kron(halves[:-1], np.ones((8, 8))), 40, constant_values=1)
    assert cv2.QRCodeDetector().detectAndDecode(np.uint8(255 * picture))[0] == pairing
