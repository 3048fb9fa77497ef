package vehicle

import "github.com/vpkiaas/vpki/shared/verify"

// Verify checks a message from any trusted domain against the lists held.
func (v *Vehicle) Verify(message []byte) (*verify.Result, error) {
	set := v.Trust()
	if set == nil {
		return nil, ErrNotEnrolled
	}
	return verify.Message(message, set, &v.lists, v.client.Now())
}
