"""The links, which receive datagrams on sockets and serial ports and append them to a spool."""
