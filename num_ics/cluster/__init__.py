"""The only folder that imports Ray. Except for `jobs`, use it inside `connection.connected`."""
