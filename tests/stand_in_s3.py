"""A stand-in for S3 on a local port. Unlike SeaweedFS it keeps keys as they are written, as Amazon's service does."""

import hashlib
import re
import threading
import time
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, unquote, urlsplit
from xml.sax.saxutils import escape

from servers import KEY, SECRET

PAGE_KEYS = 3


class StandInS3(ThreadingHTTPServer):
    """One bucket, 'lake'. `requests` has the headers of each request, and each answer halts for `pause_seconds`."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), Handler)
        self.objects = {}
        self.requests = []
        self.pause_seconds = 0
        self.options = {
            "aws_endpoint_url": f"http://127.0.0.1:{self.server_port}",
            "aws_region": "us-east-1",
            "aws_access_key_id": KEY,
            "aws_secret_access_key": SECRET,
        }


def etag_of(content):
    return f'"{hashlib.md5(content).hexdigest()}"'


class Handler(BaseHTTPRequestHandler):
    def log_message(self, *arguments):
        pass

    def requested(self):
        self.server.requests.append({name.lower(): value for name, value in self.headers.items()})
        address = urlsplit(self.path)
        return unquote(address.path).removeprefix("/lake").removeprefix("/"), dict(parse_qsl(address.query))

    def answer(self, status, body=b"", headers=()):
        self.send_response(status)
        for name, value in {"Content-Length": len(body), **dict(headers)}.items():
            self.send_header(name, str(value))
        self.end_headers()
        if self.command == "HEAD":
            return
        with suppress(ConnectionError):
            self.wfile.write(body[: len(body) // 2])
            time.sleep(self.server.pause_seconds)
            self.wfile.write(body[len(body) // 2 :])

    def do_GET(self):
        key, query = self.requested()
        if "list-type" in query:
            return self.answer(200, self.listing(query).encode())
        if key not in self.server.objects:
            return self.answer(404)
        content = self.server.objects[key]
        headers = {"ETag": etag_of(content), "Last-Modified": "Wed, 01 Jan 2025 00:00:00 GMT"}
        if self.headers.get("If-Match", headers["ETag"]) != headers["ETag"]:
            return self.answer(412)
        if "Range" not in self.headers:
            return self.answer(200, content, headers)
        first, last = re.fullmatch(r"bytes=(\d*)-(\d*)", self.headers["Range"]).groups()
        if first:
            places = range(len(content))[int(first) : int(last or len(content)) + 1]
        else:
            places = range(len(content))[-int(last) :]
        headers["Content-Range"] = f"bytes {places.start}-{places.stop - 1}/{len(content)}"
        return self.answer(206, content[places.start : places.stop], headers)

    do_HEAD = do_GET

    def listing(self, query):
        after = query.get("continuation-token", query.get("start-after", ""))
        keys = [key for key in sorted(self.server.objects) if key.startswith(query.get("prefix", "")) and key > after]
        entries = []
        for key in keys[:PAGE_KEYS]:
            content = self.server.objects[key]
            entries.append(
                f"<Contents><Key>{escape(key)}</Key><Size>{len(content)}</Size><ETag>{etag_of(content)}</ETag>"
                "<LastModified>2025-01-01T00:00:00.000Z</LastModified></Contents>"
            )
        if len(keys) > PAGE_KEYS:
            token = escape(keys[PAGE_KEYS - 1])
            entries.append(f"<IsTruncated>true</IsTruncated><NextContinuationToken>{token}</NextContinuationToken>")
        return f"<ListBucketResult>{''.join(entries)}</ListBucketResult>"


@contextmanager
def running():
    with StandInS3() as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()
