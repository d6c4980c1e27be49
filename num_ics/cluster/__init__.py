"""The only folder that imports Ray. Use the rest only inside `connection.connected`."""
