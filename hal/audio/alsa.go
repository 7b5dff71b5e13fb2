package audio

import "errors"

func openALSAMicrophone(string) (Microphone, error) { return nil, errors.ErrUnsupported }
func openALSASpeaker(string) (Speaker, error)       { return nil, errors.ErrUnsupported }
