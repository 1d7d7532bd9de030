"""A CA of the test's own, with certificates and revocation lists."""

import datetime as dt

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from tests.lab.daemon import Certificate

_PEM = serialization.Encoding.PEM
_DAY = dt.timedelta(days=1)


class Authority:
    def __init__(self, folder):
        self.folder, self.key = folder, ec.generate_private_key(ec.SECP384R1())
        self.name = _name("Example CA")
        signed = self._builder(self.name, self.key).add_extension(x509.BasicConstraints(True, None), critical=True)
        self.pem = signed.sign(self.key, hashes.SHA384()).public_bytes(_PEM).decode()

    def issue(self, name):
        key = ec.generate_private_key(ec.SECP384R1())
        signed = self._builder(_name(name), key).sign(self.key, hashes.SHA384())
        made = Certificate(*(self.folder / f"{signed.serial_number:x}.{suffix}" for suffix in ("crt", "key")))
        made.crt.write_bytes(signed.public_bytes(_PEM))
        made.key.write_bytes(key.private_bytes(_PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()))
        return made

    def revocations(self, *certificates):
        now = dt.datetime.now(dt.timezone.utc)
        builder = x509.CertificateRevocationListBuilder(self.name, now - _DAY, now + _DAY)
        for certificate in certificates:
            serial = x509.load_pem_x509_certificate(certificate.pem.encode()).serial_number
            builder = builder.add_revoked_certificate(x509.RevokedCertificateBuilder(serial, now - _DAY).build())
        return builder.sign(self.key, hashes.SHA384()).public_bytes(_PEM).decode()

    def _builder(self, subject, key):
        now, serial = dt.datetime.now(dt.timezone.utc), x509.random_serial_number()
        return x509.CertificateBuilder(self.name, subject, key.public_key(), serial, now - _DAY, now + 365 * _DAY)


def _name(text):
    return x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, text)])
