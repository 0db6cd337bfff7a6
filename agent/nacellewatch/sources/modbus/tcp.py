"""Modbus TCP: reads of registers."""

import logging

from pymodbus.client import ModbusTcpClient
from pymodbus.exceptions import ModbusException, ModbusIOException

from nacellewatch.sources.modbus.config import ModbusConfig
from nacellewatch.sources.modbus.queries import EXCEPTION_BIT, READ_HOLDING, Readout, RegisterQuery
from nacellewatch.sources.ports import open_tcp

# It would log each failed poll for years. The causes reach the log and the status from the driver.
logging.getLogger("pymodbus").setLevel(logging.CRITICAL)


class TcpLink:
    def __init__(self, config: ModbusConfig) -> None:
        self._config = config
        self._client: ModbusTcpClient | None = None

    def open(self) -> ModbusTcpClient:
        """pymodbus's own `connect` tells that it failed, but not why."""
        config = self._config
        assert config.host is not None and isinstance(config.port, int)
        connection = open_tcp(config.host, config.port)
        self._client = ModbusTcpClient(config.host, port=config.port, timeout=config.timeout_s, retries=0)
        self._client.socket = connection
        return self._client

    def ask(self, query: RegisterQuery) -> Readout:
        """OSError if the connection has ended."""
        client = self._client or self.open()
        read = client.read_holding_registers if query.function == READ_HOLDING else client.read_input_registers
        try:
            reply = read(query.address, count=query.registers, device_id=query.device_id)
        except ModbusIOException:
            reply = None
        except ModbusException as error:
            raise ConnectionError(str(error)) from error
        if reply is not None and reply.function_code == query.function | EXCEPTION_BIT:
            return int(reply.exception_code)
        if reply is not None and (reply.function_code, len(reply.registers)) == (query.function, query.registers):
            return list(reply.registers)
        self.close()  # What is left of a late or torn reply would run into the next one.
        return None

    def close(self) -> None:
        client, self._client = self._client, None
        if client is not None:
            client.close()
