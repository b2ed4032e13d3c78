"""How an exchange with a device fails. Each message is for the operator."""

_EXCEPTIONS = {
    1: "illegal function",
    2: "illegal address",
    3: "illegal value",
    4: "device failure",
    5: "still working on it",
    6: "busy",
    10: "gateway path unavailable",
    11: "gateway got no reply",
}
BUSY = (5, 6)
FROM_A_GATEWAY = (10, 11)


class DeviceError(Exception):
    """A device cannot be used just now."""


class Unreachable(DeviceError):
    """There is no connection, or the serial port does not open."""


class NoReply(DeviceError):
    pass


class NotPermitted(DeviceError):
    """The write was not sent, because another bessd may be in control."""


class WrongDevice(DeviceError):
    """What answers is not the device, or the layout, that is expected."""


class DriverError(DeviceError):
    """The driver raised an exception that it does not expect: a defect in bessd."""


class Refused(DeviceError):
    """The device answered with a Modbus exception."""

    def __init__(self, what: str, code: int) -> None:
        meaning = _EXCEPTIONS.get(code, "no standard meaning")
        super().__init__(f"{what} was refused: {meaning} (exception {code})")
        self.code = code

    @property
    def final(self) -> bool:
        """Whether it is about the request itself, so that asking again would not help."""
        return self.code not in BUSY + FROM_A_GATEWAY
