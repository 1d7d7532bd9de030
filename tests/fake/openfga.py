"""A fake of the OpenFGA endpoints that sync one store. It evaluates nothing, and gives every list in one page."""

import json
from urllib.parse import parse_qs, urlsplit

STORE_ID = "01JF0000000000000000000000"


class FakeOpenFga:
    """Give its `answer` to `tests.support.openfga.serving`. A tuple is a mapping of user, relation and object."""

    def __init__(self, name="test"):
        self.name = name
        self.models, self.tuples = [], []
        self.log = []
        """A continuation token is the number of changes that were read."""

    def write(self, deletes=(), writes=()):
        for row in deletes:
            self.tuples.remove(row)
            self.log.append({"operation": "TUPLE_OPERATION_DELETE", "tuple_key": row})
        for row in writes:
            assert row not in self.tuples
            self.tuples.append(row)
            self.log.append({"operation": "TUPLE_OPERATION_WRITE", "tuple_key": row})

    def answer(self, request):
        url, body = urlsplit(request.path), json.loads(request.body or "{}")
        match request.command, url.path.removeprefix(f"/stores/{STORE_ID}"):
            case "GET", "/stores":
                request.reply(200, {"stores": [{"id": STORE_ID, "name": self.name}], "continuation_token": ""})
            case "GET", "":
                request.reply(200, {"id": STORE_ID})
            case "GET", "/authorization-models":
                request.reply(200, {"authorization_models": self.models[-1:]})
            case "POST", "/authorization-models":
                self.models.append(body | {"id": f"01JM{len(self.models):022}"})
                request.reply(201, {"authorization_model_id": self.models[-1]["id"]})
            case "POST", "/write":
                self.write(**{half: body[half]["tuple_keys"] for half in ("deletes", "writes") if half in body})
                request.reply(200, {})
            case "POST", "/read":
                found = [{"key": row} for row in self.tuples if body.get("tuple_key", {}).items() <= row.items()]
                request.reply(200, {"tuples": found, "continuation_token": ""})
            case "GET", "/changes":
                (start,) = parse_qs(url.query).get("continuation_token", ["0"])
                request.reply(200, {"changes": self.log[int(start) :], "continuation_token": str(len(self.log))})
            case _:
                request.reply(404, {"code": "undefined_endpoint", "message": "the fake lacks this endpoint"})
