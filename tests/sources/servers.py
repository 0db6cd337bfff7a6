"""Loopback servers for the drivers that speak a network protocol."""

import asyncio
import os
import select
import socket
import threading
import time
from contextlib import suppress
from types import SimpleNamespace

from asyncua import Server, ua
from asyncua.crypto.permission_rules import User, UserRole
from pymodbus.server import ModbusSerialServer, ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from testbed.hyperion import answer_commands, hyperion_reply, hyperion_scan
from testbed.rig import free_port, wait_for
from tests.sources.devices import Device


class Hyperion(Device):
    rate_hz, per_count, zero, numbers_a_scan = 1000 / 3, 0.01, 1530, 3

    def __init__(self, folder, patch):
        self.config = {"driver": "hyperion", "host": "127.0.0.1", "rate_hz": 300, "port": 0, "stream_port": 0}
        self.config["gratings"] = {"a": {"window_nm": [1529, 1539]}, "b": {"fibre": 2, "window_nm": [1539, 1549]}}
        self.commands, self.refused = {}, None

    def plug(self):
        self._sockets, self._stream = [], None
        for key, serve in (("port", self._answer), ("stream_port", lambda line: setattr(self, "_stream", line))):
            server = socket.create_server(("127.0.0.1", self.config[key]))
            self.config[key] = server.getsockname()[1]
            self._sockets.append(server)
            threading.Thread(target=self._accept, args=(server, serve), daemon=True).start()

    def _accept(self, server, serve):
        with suppress(OSError):
            while True:
                self._sockets.append(line := server.accept()[0])
                serve(line)

    def _answer(self, line):
        answer_commands(line, self.commands, lambda command: command == self.refused)

    def unplug(self):
        for end in self._sockets:
            with suppress(OSError):
                end.shutdown(socket.SHUT_RDWR)
            end.close()

    def write(self, data):
        wait_for(lambda: self._stream, "the stream's connection").sendall(data)

    def send(self, counts, first):
        for k, (a, b) in enumerate(self.zero + counts.T * self.per_count, first):
            self.write(hyperion_reply(hyperion_scan(k * self.numbers_a_scan, [1520, a, 1545], [b])))


class HyperionCountingSent(Hyperion):
    numbers_a_scan = 1


class ModbusTcp(Device):
    """pymodbus's own server. Each read of register 0 is a scan."""

    rate_hz, counts_losses, polled, delay_s, _loop = 20, False, True, 0, None

    def __init__(self, folder, patch):
        self.config = {"driver": "modbus", "host": "127.0.0.1", "port": free_port(), "rate_hz": self.rate_hz}
        self.config["tags"] = {"a": {"address": 0}, "b": {"address": 1}}
        self.holding, self.input, self.requests = [0, 0], [0], []

    async def _read(self, function, start, address, count, registers, values):
        self.requests.append((address, count))
        if function == 3 and address == 0:
            delay_s, self.delay_s = self.delay_s, 0
            await asyncio.sleep(delay_s)
            registers[:2] = self.next_scan, 1000 + self.next_scan
            self.next_scan += 1

    def _make(self, device):
        return ModbusTcpServer(device, address=("127.0.0.1", self.config["port"]), ignore_missing_devices=True)

    async def _serve(self):
        bits = [[SimData(0, values=False, datatype=DataType.BITS)] for _ in range(2)]
        words = [[SimData(0, values=values, datatype=DataType.REGISTERS)] for values in (self.holding, self.input)]
        self._server = self._make(SimDevice(1, (*bits, *words), action=self._read))
        await self._server.serve_forever(background=True)

    def plug(self):
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)
        self._thread.start()
        asyncio.run_coroutine_threadsafe(self._serve(), self._loop).result(60)

    def unplug(self):
        loop, self._loop = self._loop, None
        if loop:
            asyncio.run_coroutine_threadsafe(self._server.shutdown(), loop).result(60)
            asyncio.run_coroutine_threadsafe(asyncio.sleep(0.01), loop).result(60)
            loop.call_soon_threadsafe(loop.stop)
            self._thread.join()
            loop.close()

    def emit(self, scans):
        pass

    def lose(self, scans):
        self.delay_s = 4 / self.rate_hz


class ModbusRtu(ModbusTcp):
    """Two ptys and a thread between them are the cable."""

    def __init__(self, folder, patch):
        super().__init__(folder, patch)
        self.link = folder / "ttyUSB0"
        self.config |= {"port": self.link, "parity": "none"}
        del self.config["host"]

    def _make(self, device):
        return ModbusSerialServer(device, port=os.ttyname(self._ends[1][1]))

    def plug(self):
        self._ends, self._cut = (os.openpty(), os.openpty()), threading.Event()
        self._cable = threading.Thread(target=self._carry, args=(self._ends[0][0], self._ends[1][0]), daemon=True)
        self._cable.start()
        super().plug()
        self.link.symlink_to(os.ttyname(self._ends[0][1]))

    def _carry(self, one, other):
        while not self._cut.is_set():
            for end in select.select([one, other], [], [], 0.05)[0]:
                os.write(other if end == one else one, os.read(end, 4096))

    def unplug(self):
        if self._loop:
            self.link.unlink()
            super().unplug()
            self._cut.set()
            self._cable.join()
            for end in (*self._ends[0], *self._ends[1]):
                os.close(end)


class OpcUa(ModbusTcp):
    """asyncua's own server. Each read of the variable `a` is a scan."""

    rate_hz, login, certificate = 10, None, None

    def __init__(self, folder, patch):
        self.config = {"driver": "opcua", "url": f"opc.tcp://127.0.0.1:{free_port()}", "rate_hz": self.rate_hz}
        self.config["tags"] = {"a": {"node": "ns=2;s=a"}, "b": {"node": "nsu=urn:turbine;s=b"}}
        self.others = {}

    def _value(self, name):
        if name == "a":
            delay_s, self.delay_s = self.delay_s, 0
            time.sleep(delay_s)
            self.next_scan += 1
        return ua.DataValue(ua.Variant(float(self.next_scan - 1 + 1000 * (name == "b"))))

    def get_user(self, iserver, username=None, password=None, certificate=None):
        return User(UserRole.User) if self.login in (None, (username, password)) else None

    async def _serve(self):
        server = Server(user_manager=self)
        await server.init()
        server.set_endpoint(self.config["url"])
        server.set_security_policy([ua.SecurityPolicyType.NoSecurity])
        if self.certificate:
            await server.load_certificate(self.certificate[0])
            await server.load_private_key(self.certificate[1])
            server.set_security_policy([ua.SecurityPolicyType.Basic256Sha256_SignAndEncrypt])
        index = await server.register_namespace("urn:turbine")
        for name in ("a", "b", *self.others):
            node = await server.nodes.objects.add_variable(ua.NodeId(name, index), name, 0.0)
            server.set_attribute_value_callback(
                node.nodeid, lambda *_, name=name: self.others.get(name) or self._value(name)
            )
        await server.start()
        self._server = SimpleNamespace(shutdown=server.stop)
