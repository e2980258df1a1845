// A report's player, of the walk that the page carries.

unpackScene().then((scene) => new Player(scene, false));
