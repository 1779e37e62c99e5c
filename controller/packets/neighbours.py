"""ARP (RFC 826) and IPv6 neighbour discovery (RFC 4861): who has which address."""

import struct
from typing import NamedTuple

from treecast.controller.model.names import Address
from treecast.controller.packets import frames
from treecast.controller.packets.frames import Datagram, Frame, Malformed, pack_ip, unpack_ip

_ARP = struct.Struct("!6sH6s4s6s4s")
_ARP_FOR_IPV4 = struct.pack("!HHBB", 1, frames.IPV4, 6, 4)
_REQUEST, _REPLY = 1, 2
_SOLICITATION, _ADVERTISEMENT = 135, 136
_OPTIONS_AT = {133: 8, 134: 16, _SOLICITATION: 24, _ADVERTISEMENT: 24}  # and the routers' two
_SOLICITED, _SOURCE_MAC_OPTION = 0x40, b"\x01\x01"
_SOLICITED_NODE = pack_ip("ff02::1:ff00:0")[:13]


class Claim(NamedTuple):
    """What a frame says about an address of its sender's."""

    ip: str
    is_answer: bool = False
    is_tentative: bool = False  # the sender is checking that nobody else has it (RFC 5227)


def read_claim(frame: Frame, datagram: Datagram | None) -> Claim | None:
    if frame.kind == frames.ARP:
        return _read_arp(frame)
    if datagram and frame.kind == frames.IPV6 and datagram.protocol == frames.ICMPV6:
        return _read_discovery(datagram) if datagram.payload[0] in _OPTIONS_AT else None
    return None


def _read_arp(frame: Frame) -> Claim | None:
    if len(frame.payload) < _ARP.size:
        raise Malformed("arp")
    kind, operation, mac, sender, _, target = _ARP.unpack_from(frame.payload)
    if kind != _ARP_FOR_IPV4 or operation not in (_REQUEST, _REPLY):
        raise Malformed("arp")
    if not any(sender):
        return Claim(unpack_ip(target), is_tentative=True)
    return Claim(unpack_ip(sender), operation == _REPLY) if mac == frame.data[6:12] else None


def _read_discovery(datagram: Datagram) -> Claim:
    message = datagram.payload
    kind, at = message[0], _OPTIONS_AT[message[0]]
    while at + 2 <= len(message) and message[at + 1]:
        at += 8 * message[at + 1]
    if at != len(message) or message[1] or datagram.hop_limit != 255:
        raise Malformed("icmpv6")
    if kind in (_SOLICITATION, _ADVERTISEMENT) and message[8] == 0xFF:  # the target is a group
        raise Malformed("icmpv6")
    if kind == _ADVERTISEMENT:
        return Claim(unpack_ip(message[8:24]), bool(message[4] & _SOLICITED))
    return Claim(datagram.src)


def write_request(target: Address, sender: str, mac: str | None = None) -> bytes:
    """Ask who has the address: everyone, or only the host with this MAC address."""
    me, sought = frames.CONTROLLER_MAC, pack_ip(target.ip)
    if target.domain.ipv6:
        group = unpack_ip(_SOLICITED_NODE + sought[-3:])
        message = struct.pack("!B7x", _SOLICITATION) + sought
        message += _SOURCE_MAC_OPTION + frames.pack_mac(me)
        packet = frames.write_icmpv6(sender, target.ip if mac else group, message)
        to = mac or frames.multicast_mac(group)
        return frames.ethernet(to, me, frames.IPV6, packet, target.vlan)
    asker = frames.pack_mac(me), pack_ip(sender)
    packet = _ARP.pack(_ARP_FOR_IPV4, _REQUEST, *asker, bytes(6), sought)
    return frames.ethernet(mac or frames.BROADCAST, me, frames.ARP, packet, target.vlan)
