import socket

from gateway.links.lines import TcpLine


def test_a_serial_server_is_probed_after_ten_seconds_by_macos_name_for_that_too(own, monkeypatch):
    idle = socket.TCP_KEEPIDLE
    monkeypatch.delattr(socket, "TCP_KEEPIDLE")
    monkeypatch.setattr(socket, "TCP_KEEPALIVE", idle, raising=False)
    connection = own(socket.create_connection(own(socket.create_server(("127.0.0.1", 0))).getsockname()))
    TcpLine(connection)
    assert connection.getsockopt(socket.IPPROTO_TCP, idle) == 10
