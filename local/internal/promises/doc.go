// Package promises has only tests: those that hold whole stacks to the promises of
// docs/promises.md. They run on Spanner's emulator where it is found, and on SQLite
// otherwise or under VPKI_TEST_STORE=sqlite. CI runs both.
package promises
