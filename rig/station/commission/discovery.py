"""What is plugged into this computer."""

from contextlib import suppress

from serial.tools import list_ports


def serial_ports() -> dict[str, str]:
    """Each port's name and description. Nothing is opened, since opening a port restarts some controllers."""
    return {port.device: port.description for port in sorted(list_ports.comports())}


def daq_devices() -> dict[str, str]:
    """Empty without NI's client or NI's driver."""
    with suppress(Exception):  # each of the two fails in a way of its own
        from nidaqmx.system import System

        return {device.name: device.product_type for device in System.local().devices}
    return {}


def visa_resources() -> dict[str, str]:
    """This broadcasts on the network, so it is only for a person who has asked for it."""
    import pyvisa

    return dict.fromkeys(pyvisa.ResourceManager().list_resources("?*"), "VISA resource")
