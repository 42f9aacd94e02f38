import grpc
import pytest
import trustme
from grpc_health.v1 import health_pb2, health_pb2_grpc

import trimtab
from tests.processes import Server
from tests.wire import Wire, refused
from trimtab_server._errors import CannotStart
from trimtab_server._requests.access import check_exposure, credentials, read_tokens
from trimtab_server._settings import Settings


@pytest.mark.slow
def test_tokens(tmp_path):
    (tmp_path / "tokens").write_text(
        "\ufeff# ours\r\nread-write s3cret-w\r\n\r\nRead-Only  s3cret-r\r\n"
    )
    with Server(tmp_path, "--token-file", "tokens") as server, Wire(server.address) as wire:
        assert wire.serving()
        with trimtab.Client(server.address, token="s3cret-w") as writer:
            writer.create_schedule("s", {"x": 1}, 1).add({"y": 1})
            writer.create_schedule("paced", confirm_moves=True)
        for token in (None, "s3cret-wrong"):
            with trimtab.Client(server.address, token=token) as stranger:
                schedule = stranger.schedule("s")
                for call in (
                    schedule.get,
                    schedule.apply,
                    schedule.watch().__next__,
                    lambda: stranger.solve({}, 1),
                ):
                    with pytest.raises(trimtab.Unauthenticated):
                        call()
        with trimtab.Client(server.address, token="s3cret-r") as reader:
            schedule = reader.schedule("s")
            assert next(schedule.watch()).snapshot == schedule.get()
            assert reader.solve({"x": 1}, 1).assignment and reader.list_schedules()
            assert schedule.motion().revision == 2
            for call in (
                schedule.apply,
                schedule.delete,
                lambda: reader.create_schedule("t"),
                lambda: reader.schedule("paced").run(print),
            ):
                with pytest.raises(trimtab.PermissionDenied):
                    call()
    assert "s3cret" not in server.log.read_text()


@pytest.mark.parametrize(
    "text", ["s3cret", "admin s3cret", "read-only s3cret\nread-write s3cret", "# none"]
)
def test_a_bad_token_file_is_refused_without_showing_a_token(tmp_path, text):
    (tmp_path / "tokens").write_text(text)
    with pytest.raises(CannotStart) as caught:
        read_tokens(tmp_path / "tokens")
    assert "s3cret" not in str(caught.value).replace(str(tmp_path), "")


@pytest.mark.parametrize("mutual", [False, True])
@pytest.mark.slow
def test_tls(tmp_path, mutual):
    ours, theirs = trustme.CA(), trustme.CA()
    ours.cert_pem.write_to_path(ca := tmp_path / "ca.pem")
    own, alien = tmp_path / "own.pem", tmp_path / "alien.pem"
    for authority, path in ((ours, own), (theirs, alien)):
        authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(path)
    flags = ("--no-store", "--tls-cert", own, "--tls-key", own, *("--tls-client-ca", ca) * mutual)

    def gets_in(tls):
        with trimtab.Client(server.address, tls=tls, retry_for=0) as client:
            try:
                return bool(client.solve({"x": 1}, 1).assignment)
            except trimtab.Unavailable:
                return False

    with Server(tmp_path, *flags) as server:
        assert gets_in(trimtab.Tls(ca=ca, cert=own, key=own)) and not gets_in(None)
        assert (
            gets_in(trimtab.Tls(ca=ca))
            == gets_in(trimtab.Tls(ca=ca, cert=alien, key=alien))
            != mutual
        )
    with pytest.raises(CannotStart, match="matches"):
        credentials(Settings(tls_cert=own, tls_key=alien))


def test_listening_beyond_loopback_needs_protection_or_a_flag(tmp_path):
    # Only the check runs; nothing is bound.
    for address in ("0.0.0.0:1", "[::]:1"):
        with pytest.raises(CannotStart, match="--allow-insecure"):
            check_exposure(Settings(listen=address))
        for excuse in ({"allow_insecure": True}, {"token_file": tmp_path}, {"tls_cert": tmp_path}):
            check_exposure(Settings(listen=address, **excuse))


@pytest.mark.slow
def test_a_live_socket_is_not_taken_over_and_a_health_watch_ends_at_the_stop(tmp_path_factory):
    folder = tmp_path_factory.mktemp("s")
    flags = ("--no-store", "--listen", address := f"unix:{folder}/sock")
    with Server(folder, *flags) as server, grpc.insecure_channel(address) as channel:
        with pytest.raises(RuntimeError, match="it is in use"):
            Server(folder / "second", *flags).start()
        statuses = health_pb2_grpc.HealthStub(channel).Watch(health_pb2.HealthCheckRequest())
        assert next(statuses).status == health_pb2.HealthCheckResponse.SERVING
        server.process.terminate()
        assert next(statuses).status == health_pb2.HealthCheckResponse.NOT_SERVING
        # Not cut off at the end of the grace, which would give another message.
        with refused("UNAVAILABLE", "the server is stopping"):
            next(statuses)
