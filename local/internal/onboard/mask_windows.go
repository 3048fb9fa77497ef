package onboard

// ownerOnly has nothing to set: a socket gets its folder's access list.
func ownerOnly() (restore func()) { return func() {} }
