// `source` gives a file's last value.
(name) => `Hello, ${name}`;
