package camera

import "errors"

func openDevice(Options) (Camera, error) { return nil, errors.ErrUnsupported }
