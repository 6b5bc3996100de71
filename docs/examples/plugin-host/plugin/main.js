/* global source, currentUser */

export function activate() {
  // The plugin knows its folder only by a token.
  const greet = source('$p(:0:)/greeting.js');
  console.log(greet(currentUser().name));

  try {
    source('/etc/passwd');
  } catch (error) {
    console.log(`/etc/passwd: ${error.message}`);
  }
}

export function spin() {
  for (;;);
}
